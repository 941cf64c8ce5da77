// gcc's builtins, generic selection, and the library functions that become instructions.
// not-ir: @sqrt
// not-ir: @memcpy
// not-ir: @labs
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KIND(x) _Generic((x), char: 1, signed char: 2, const char *: 3, int *: 4, default: 5)

static volatile unsigned long source = 0x00f0000000000a00;
static volatile double reals[] = {-0.0, 1e-310, 2.25, -INFINITY, NAN};

int main(void) {
    unsigned long x = source;
    printf("%d %d %d %d %d %d\n", __builtin_clzl(x), __builtin_ctz(x), __builtin_popcountll(x), __builtin_ffs(x),
           __builtin_parity(x), __builtin_clrsbl(~x));
    printf("%x %x %lx\n", __builtin_bswap16(x), __builtin_bswap32(x), __builtin_bswap64(x));
    int narrow;
    unsigned long product;
    signed char tiny;
    int first = __builtin_add_overflow(INT_MAX, (int)x, &narrow), second = __builtin_umull_overflow(x, x, &product);
    int third = __builtin_sub_overflow(x, x + 100, &tiny);
    printf("%d %d %d %lx %d %d\n", first, narrow, second, product, third, tiny);
    for (int i = 0; i < 5; i++) {
        double real = reals[i];
        printf("%d %d %d %d %d %g\n", fpclassify(real), !!signbit(real), isinf(real), isnormal(real),
               isunordered(real, 1), copysign(sqrt(fabs(real)), -1.0));
    }
    for (int i = 1; i < 5; i++)
        printf("%g %g %g %g %g\n", fmin(reals[i], reals[5 - i]), fmaxf(1, reals[i]), round(-reals[i] - 0.25),
               round(reals[i] + 0.49999999999999994), roundf(reals[i] + 8388609));
    char bytes[15];
    memset(bytes, x >> 8, sizeof bytes);
    memcpy(bytes + 1, "abcdefghijk", 11);
    memmove(bytes, bytes + 2, 13);
    printf("%.9s %d %ld\n", bytes, bytes[12], labs(-(long)x));
    if (__builtin_expect(x == 0, 0)) __builtin_unreachable();
    __builtin_prefetch(bytes, 0, 3);
    __auto_type copy = &narrow;
    typeof(*bytes) letter = 0;
    printf("%d %d %d %d %d %s\n", KIND(letter), KIND(copy), KIND("text"), __builtin_constant_p(3 * 4),
           __builtin_types_compatible_p(long, long long), __func__);
}
