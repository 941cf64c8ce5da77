// Fill a buffer from a linear congruential generator.
#include <stdint.h>

uint32_t lcg_fill(uint32_t *out, int n, uint32_t state) {
    for (int i = 0; i < n; i++) {
        state = state * 1664525u + 1013904223u;
        out[i] = state >> 8;
    }
    return state;
}
