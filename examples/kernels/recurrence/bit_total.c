// Count set bits one at a time.
#include <stdint.h>

int bit_total(const uint32_t *words, int n) {
    int total = 0;
    for (int i = 0; i < n; i++)
        for (uint32_t x = words[i]; x != 0; x >>= 1)
            total += x & 1;
    return total;
}
