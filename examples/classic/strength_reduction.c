// for i in 1..=100: a[i] = 202 - 2*i, spelt out in three-address code.
// The textbook gets it down to 308 additions and 2 multiplications.
// flags: --disable vector,unroll
// call: fill 0 => 301
// count: add <= 210
// count: sub <= 98
// count: mul <= 2
// count: shl <= 1

int a[100];

int fill(int probe) {
    int i;
    for (i = 1; i <= 100; i++) {
        int t1 = i * 2;
        int t2 = 202 - t1;
        char *t4 = (char *)a - 4;
        long t5 = 4 * i;
        char *t6 = t4 + t5;
        *(int *)t6 = t2;
    }
    return i + a[probe];
}
