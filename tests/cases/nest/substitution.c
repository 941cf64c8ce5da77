// Each unknown needs all those before it. A strip of rows shares the part that is known, and finishes one by one.
// fires: expand-scalars
#include <stdio.h>

__attribute__((noinline)) void solve(int n, double x[n], double lower[n][n]) {
    for (int i = 0; i < n; i++) {
        double rest = x[i];
        for (int j = 0; j < i; j++)
            rest -= lower[i][j] * x[j];
        x[i] = rest / lower[i][i];
    }
}

double x[21], lower[21 * 21];

int main(void) {
    for (int i = 0; i < 21 * 21; i++)
        x[i / 21] = lower[i] = 3.0 / (i + 2);
    solve(21, x, (void *)lower);
    for (int i = 0; i < 21; i++)
        printf("%a\n", x[i]);
}
