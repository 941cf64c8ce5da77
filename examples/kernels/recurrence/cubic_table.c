// Tabulate a cubic: forward differences need no multiplication.
#include <stdint.h>

void cubic_table(uint64_t *out, int n, uint64_t a, uint64_t b, uint64_t c, uint64_t d) {
    for (int i = 0; i < n; i++)
        out[i] = a * i * i * i + b * i * i + c * i + d;
}
