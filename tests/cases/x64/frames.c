// Stack arguments, objects by value, variadic functions, alloca and strict alignment.
#include <alloca.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define APART __attribute__((noinline))

struct odd { char text[19]; };
struct large { long words[70]; };
struct aligned { _Alignas(64) long first; long second; };

APART double many(int a, double b, long c, float d, char e, short f, long g, long h, int i, double j, double k,
                  double l, double m, double n, double o, float p, long q) {
    return a + 2 * b + 3 * c + 4 * d + 5 * e + 6 * f + 7 * g + 8 * h + 9 * i + j - k + l - m + n - o + 3 * p + q;
}

APART long objects(struct odd odd, int between, struct large large, struct aligned aligned) {
    return odd.text[18] + between + large.words[0] + large.words[69] + aligned.second + (uintptr_t)&aligned % 64;
}

APART double mixed(int count, ...) {
    va_list list;
    va_start(list, count);
    double sum = 0;
    while (count-- > 0) {
        sum = 2 * sum + va_arg(list, long);
        sum += va_arg(list, double);
    }
    va_end(list);
    return sum;
}

APART long growing(int rounds) {
    long total = 0;
    for (int size = 1; size <= rounds; size++) {
        char fixed[size];
        memset(fixed, size, size);
        total += many(1, 2, 3, 4, 5, 6, 7, 8, 9, 1, 2, 3, 4, 5, 6, 7, fixed[0]) + fixed[size - 1];
    }
    char *first = alloca(rounds), *second = alloca(rounds);
    memset(first, 1, rounds);
    memset(second, 2, rounds);
    return total + first[0] + second[rounds - 1] + (uintptr_t)second % 16;
}

APART int misaligned(void) {
    _Alignas(256) volatile char buffer[3] = {1};
    volatile uintptr_t address = (uintptr_t)buffer;
    return address % 256;
}

int main(void) {
    struct odd odd = {"eighteen letters.."};
    struct large large = {{5, [69] = 700}};
    odd.text[18] = 9;
    printf("%g\n", many(1, 2.5, 3, 4.5f, -5, -6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16.25f, -17));
    printf("%ld\n", objects(odd, 30, large, (struct aligned){1, 4000}));
    printf("%g\n", mixed(10, 1L, .5, 2L, .25, 3L, 1., 4L, 2., 5L, 3., 6L, 4., 7L, 5., 8L, 6., 9L, 7., 10L, 8.));
    printf("%ld %d\n", growing(40), misaligned());
}
