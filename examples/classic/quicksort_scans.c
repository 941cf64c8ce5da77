// Quicksort's two scans. Each is left with one stepping value and no multiplication, and i >= j still works.
// call: scan [1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,5,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9,9] -1 41 5 => 1
// call: scan [1,9,1,9] -1 4 5 => 0
// flags: --disable vector
// count: mul == 0
// count: add <= 110

int scan(int *a, int i, int j, int v) {
    long t2, t4;
    do {
        i = i + 1;
        t2 = 4 * (long)i;
    } while (*(int *)((char *)a + t2) < v);
    do {
        j = j - 1;
        t4 = 4 * (long)j;
    } while (*(int *)((char *)a + t4) > v);
    return i >= j;
}
