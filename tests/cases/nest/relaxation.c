// The iteration j == k may overwrite d[i][k], which all read. With a negative diagonal it does.
// fires: split-range vectorize-nest
#include <stdio.h>

__attribute__((noinline)) void relax(int n, float *d) {
    for (int k = 0; k < n; k += 1)
        for (int i = 0; i < n; i += 1)
            for (int j = 0; j < n; j += 1)
                if (d[i * n + k] + d[k * n + j] < d[i * n + j])
                    d[i * n + j] = d[i * n + k] + d[k * n + j];
}

float d[13 * 13];

int main(void) {
    for (int i = 0; i < 13 * 13; i++)
        d[i] = i * 37 % 101 - 2;
    relax(13, d);
    for (int i = 0; i < 13 * 13; i++)
        printf("%a\n", d[i]);
}
