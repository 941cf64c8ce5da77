// A bound that an early exit keeps out of reach must not wrap when the test is moved to a scaled counter.
#include <stdio.h>

__attribute__((noinline)) unsigned long until_zero(const long *a, long *out, unsigned long n) {
    unsigned long i = 0;
    for (; i < n && a[3 * i]; i++)
        out[5 * i] = a[3 * i];
    return i;
}

int main(void) {
    long a[13] = {1, 0, 0, 2, 0, 0, 3, 0, 0, 4}, out[20];
    printf("%lu %lu %lu\n", until_zero(a, out, (1ul << 61) + 1), until_zero(a, out, -1), until_zero(a, out, 2));
}
