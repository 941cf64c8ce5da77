// The rows of a block share one total, whether they stay a loop or are unrolled. A sum that is stored as it grows cannot.
// flags: --disable nest
// fires: merge-totals
// asm: vpsadbw
#include <stdio.h>
#include <stdlib.h>

#define BLOCK(name, rows, width, after)                                        \
    __attribute__((noinline)) int name(unsigned char *a, unsigned char *b, int n) { \
        int sum = n;                                                           \
        for (int v = 0; v < rows; v++) {                                       \
            for (int u = 0; u < width; u++)                                    \
                sum += abs(a[v * n + u] - b[v * width + u]);                   \
            after;                                                             \
        }                                                                      \
        return sum;                                                            \
    }

int running[20];
BLOCK(looped, n, 16, )
BLOCK(unrolled, 8, 8, )
BLOCK(stored, n, 16, running[v] = sum)

int main(void) {
    unsigned char a[420], b[320];
    for (int i = 0; i < 420; i++)
        a[i] = i * 37, b[i % 320] = i * i;
    for (int n = 0; n < 20; n += 3)
        printf("%d %d %d\n", looped(a, b, n), unrolled(a, b, n), stored(a, b, n));
    printf("%d\n", running[9]);
}
