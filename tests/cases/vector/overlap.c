// Arrays that overlap at every distance around the width of a step, with every length of remainder.
// count: fmul <= 2000
#include <stdio.h>
#include <string.h>

static float cells[200];

__attribute__((noinline)) void scale(float *out, const float *in, int n) {
    for (int i = 0; i < n; i++) out[i] = in[i] * 0.5f + 1;
}

int main(void) {
    static const int distances[] = {-40, -32, -8, -7, -1, 0, 1, 7, 8, 31, 32, 40};
    for (volatile int round = 0; round < 96; round++) {
        for (volatile int i = 0; i < 200; i++) cells[i] = i;
        scale(cells + 50 + distances[round % 12], cells + 50, round);
        unsigned hash = 0, bits;
        for (volatile int i = 0; i < 200; i++) memcpy(&bits, &cells[i], 4), hash = hash * 31 + bits;
        printf("%x\n", hash);
    }
}
