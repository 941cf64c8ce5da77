// A store does not pass a load that may read it, and a lane cannot wait for its neighbour.
// not-fires: pack
#include <stdio.h>

__attribute__((noinline)) void overlapping(double *out, const double *in, const int *at, int n) {
    for (int i = 0; i < n; i++) {
        long k = at[i];
        out[k] = in[k] * 3 + 1;
        out[k + 1] = in[k + 1] * 3 + 1;
    }
}

__attribute__((noinline)) void chained(double *a, const int *at, int n) {
    for (int i = 0; i < n; i++) {
        double *p = a + at[i];
        p[1] = p[0] * 3 + 1;
        p[2] = p[1] * 3 + 1;
    }
}

int main(void) {
    double a[8] = {1, 2, 3, 4, 5, 6, 7, 8};
    int at[] = {0, 4, 2};
    overlapping(a + 1, a, at, 3);
    chained(a, at, 3);
    for (int i = 0; i < 8; i++)
        printf("%g\n", a[i]);
}
