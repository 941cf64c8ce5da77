// A sum, and the sum of that sum.
#include <stddef.h>
#include <stdint.h>

uint32_t fletcher(const uint8_t *data, size_t n) {
    uint32_t low = 1, high = 0;
    for (size_t i = 0; i < n; i++) {
        low += data[i];
        high += low;
    }
    return (high % 65521) << 16 | low % 65521;
}
