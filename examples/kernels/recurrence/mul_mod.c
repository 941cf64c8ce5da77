// Pointwise product under a run-time modulus.
#include <stdint.h>

void mul_mod(uint32_t *out, const uint32_t *a, const uint32_t *b, int n, uint32_t modulus) {
    for (int i = 0; i < n; i++)
        out[i] = (uint64_t)a[i] * b[i] % modulus;
}
