// Running total.
#include <stdint.h>

void prefix_sum(uint32_t *out, const uint32_t *in, int n) {
    uint32_t total = 0;
    for (int i = 0; i < n; i++) {
        total += in[i];
        out[i] = total;
    }
}
