// Interleaved RGB to luma.
#include <stdint.h>

void gray(uint8_t *out, const uint8_t *rgb, int pixels) {
    for (int i = 0; i < pixels; i++)
        out[i] = (77 * rgb[3 * i] + 150 * rgb[3 * i + 1] + 29 * rgb[3 * i + 2]) >> 8;
}
