// Aliases pay off: loads are reused and hoisted, stores are forwarded or go, and cells live in registers.
// flags: --disable vector,unroll
// fires: reuse-loads hoist-loads promote-cells test-cells dead-stores carry-stores 
// count: load <= 390
// count: store <= 300
int printf(const char *, ...);
#define KEEP __attribute__((noinline))

int scale = 3, total, table[100] = {1, 2, 3, [99] = 4};

KEEP int overwritten(int *p, int *restrict q) {
    *p = 1;
    *q = 2;
    int seen = *p;
    *p = 5;
    return seen + *q;
}

KEEP void in_globals(int n) {
    for (int i = 0; i < n; i++)
        total += table[i] * scale;
}

KEEP void behind_a_pointer(const int *a, int n, int *largest) {
    for (int i = 0; i < n; i++)
        if (a[i] > *largest)
            *largest = a[i];
}

struct buffer { char *bytes; long length; };

KEEP void with_a_cursor(struct buffer *out, int n) {
    for (int i = 0; i < n; i++)
        out->bytes[out->length++] = i;
}

KEEP void running_total(int *a, int n) {
    for (int i = 1; i < n; i++)
        a[i] += a[i - 1];
}

int main(void) {
    static const int constant = 9;
    int pair[2], largest = 0;
    char bytes[100];
    struct buffer apart = {bytes, 0}, onto_itself = {(char *)&onto_itself.length, 1};
    printf("%d\n", overwritten(pair, pair + 1));
    in_globals(100);
    behind_a_pointer(table, 100, &largest);
    behind_a_pointer(table, 3, &table[1]);
    // No store is made, so none may be invented.
    behind_a_pointer(table, 3, (int *)&constant);
    with_a_cursor(&apart, 100);
    with_a_cursor(&onto_itself, 2);
    running_total(table, 100);
    printf("%d %d %ld %d %ld %d\n", total, largest, apart.length, bytes[99], onto_itself.length, table[99]);
}
