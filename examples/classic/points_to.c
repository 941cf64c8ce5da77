// Points-to sets: an assignment replaces the pairs of its pointer, and the sets unite where paths meet.
// The store through q cannot touch b, so b is not loaded again. It can touch c.
// call: choose 0 => 14
// call: choose 1 => 14
// count: load <= 2

int a[4], b, c;

int choose(int other) {
    int *p = 0, *q;
    b = 7;
    c = 1;
    q = &c;
    if (other) {
        p = &c;
        q = &a[2];
        *p = 7;
    }
    *q = 7;
    return b + c;
}
