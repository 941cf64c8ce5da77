// Euclid's algorithm: the divisor changes every step.
#include <stdint.h>

uint64_t gcd_sum(const uint32_t *a, int n) {
    uint64_t sum = 0;
    for (int i = 1; i < n; i++) {
        uint32_t x = a[i - 1], y = a[i];
        while (y) {
            uint32_t rest = x % y;
            x = y;
            y = rest;
        }
        sum += x;
    }
    return sum;
}
