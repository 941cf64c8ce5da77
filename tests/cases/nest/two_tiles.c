// A panel of `a` is too large for the second cache, so its rows are tiled too. No size is a multiple of a tile.
// report: tiled i and k
// native-only: it takes twenty million steps
#include <stdio.h>

enum { ROWS = 901, COLUMNS = 83, DEPTH = 263 };
double a[ROWS][DEPTH], b[DEPTH][COLUMNS], c[ROWS][COLUMNS];

__attribute__((noinline)) void multiply(void) {
    for (int i = 0; i < ROWS; i++)
        for (int k = 0; k < DEPTH; k++)
            for (int j = 0; j < COLUMNS; j++)
                c[i][j] += a[i][k] * b[k][j];
}

int main(void) {
    for (int k = 0; k < DEPTH; k++) {
        for (int i = 0; i < ROWS; i++)
            a[i][k] = 1.0 / (i + 3 * k + 1);
        for (int j = 0; j < COLUMNS; j++)
            b[k][j] = 1.0 / (5 * j + k + 2);
    }
    multiply();
    unsigned long hash = 0, bits;
    for (int i = 0; i < ROWS * COLUMNS; i++) {
        __builtin_memcpy(&bits, &c[i / COLUMNS][i % COLUMNS], sizeof bits);
        hash = hash * 31 + bits;
    }
    printf("%lx\n", hash);
}
