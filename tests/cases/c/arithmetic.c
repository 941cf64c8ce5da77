// Promotions, conversions and every operator, on values that are not constants. The output must be gcc's.
#include <limits.h>
#include <stdint.h>
#include <stdio.h>

static volatile long long integers[] = {-1, 0, 200, INT_MIN, 0x80000000LL, LLONG_MIN + 1025};
static volatile double reals[] = {0.5, 255.9, 4e9, 9.3e18, 1.8e19};

static void convert(long long x) {
    printf("%d %d %d %d %d %u %lu\n", (_Bool)x, (char)x, (unsigned char)x, (short)x, (int)x, (unsigned)x, (uint64_t)x);
    printf("%a %a %a %a\n", (double)(uint64_t)x, (float)(uint64_t)x, (float)(unsigned)x, (double)(signed char)x);
}

int main(void) {
    for (unsigned i = 0; i < sizeof integers / sizeof *integers; i++)
        convert(integers[i]);
    for (int i = 0; i < 5; i++)
        printf("%lu %lu %d\n", (uint64_t)reals[i], (uint64_t)(float)reals[i], (_Bool)reals[i]);
    printf("%u %d\n", (unsigned)reals[2], (unsigned char)reals[1]);

    int minus = integers[0];
    unsigned char byte = integers[2];
    printf("%d %d %d %d\n", minus < 1u, minus < 1L, byte + byte, ~byte);
    printf("%d %d %d %u\n", -7 * -minus / 2, 7 * minus % 2, minus >> 1, (unsigned)minus >> 1);
    byte += 100, byte /= minus, byte <<= 1, byte *= 0.5;
    _Bool flag = 0;
    flag--, flag++;
    printf("%d %d %d\n", byte, flag, !!byte + (byte && minus) + (!byte || !minus));
    double nan = reals[0] * 0 / 0;
    printf("%d %d %d %d\n", nan == nan, nan != nan, !(nan < 1), minus ?: 2);
    printf("%zu %zu %zu %zu\n", sizeof 0x80000000, sizeof 2147483648, sizeof 'a', sizeof(byte ? byte : 1.f));
    printf("%a %a %d %d\n", 0x1.8p-1074, 1e-45f, '\377', L'\x100');
}
