// More live values than registers, in loops and across calls.
// flags: --disable vector,unroll
#include <stdint.h>
#include <stdio.h>

#define EACH(f) f(0) f(1) f(2) f(3) f(4) f(5) f(6) f(7) f(8) f(9) f(10) f(11) f(12) f(13) f(14) f(15) f(16) f(17)

__attribute__((noinline)) uint64_t stir(uint64_t x) { return x * 0x9e3779b97f4a7c15 >> 7; }

__attribute__((noinline)) void mix(uint64_t *words, double *reals, int n, uint64_t divisor) {
#define LOAD(k) uint64_t w##k = words[k]; double r##k = reals[k];
#define STEP(k) w##k += last ^ i; r##k = r##k * 0.5 + sum; last = w##k; sum = r##k - k;
#define SAVE(k) words[k] = w##k; reals[k] = r##k;
    EACH(LOAD)
    uint64_t last = 1;
    double sum = 0;
    for (int round = 0; round < n; round++) {
        for (int i = 0; i < round; i++) {
            EACH(STEP)
            uint64_t held = w0;
            w0 = w17 % (w9 | divisor), w17 = w9, w9 = held;
        }
        if (round & 1)
            last = stir(last);
    }
    EACH(SAVE)
}

int main(void) {
    uint64_t words[18];
    double reals[18];
    for (int k = 0; k < 18; k++)
        words[k] = stir(k), reals[k] = k;
    mix(words, reals, 6, 1000003);
    for (int k = 0; k < 18; k++)
        printf("%lx %a\n", words[k], reals[k]);
}
