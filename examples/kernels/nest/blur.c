// A 3x3 integer convolution.
#include <stdint.h>

static const int weights[3][3] = {{1, 2, 1}, {2, 4, 2}, {1, 2, 1}};

void blur(uint8_t *out, const uint8_t *in, int width, int height) {
    for (int y = 1; y < height - 1; y++)
        for (int x = 1; x < width - 1; x++) {
            int sum = 0;
            for (int dy = -1; dy <= 1; dy++)
                for (int dx = -1; dx <= 1; dx++)
                    sum += weights[dy + 1][dx + 1] * in[(y + dy) * width + x + dx];
            out[y * width + x] = sum / 16;
        }
}
