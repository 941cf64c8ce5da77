#include "abi.h"

#define DEFINE(T) \
    T swap_##T(T value) { return (T){.a = value.c, .c = value.a}; } \
    double crowded_##T(int a, int b, int c, int d, int e, double f, double g, double h, double i, double j, double k, \
                       double l, T value, long m, float n) { \
        return a + e + l + 10 * value.a + 100 * value.c + 1000 * m + 10000 * n; \
    } \
    double variadic_##T(int count, ...) { \
        va_list list; \
        va_start(list, count); \
        double sum = 0; \
        while (count--) { \
            T value = va_arg(list, T); \
            sum = 3 * sum + value.a - 2.0 * value.c + va_arg(list, int); \
        } \
        va_end(list); \
        return sum; \
    }
TYPES(DEFINE)

__int128 wide(int a, int b, int c, int d, int e, __int128 x, long f, __int128 y) { return x * f - y + e; }

signed char narrow(_Bool flag, signed char small, unsigned short large) { return flag + small + large / 1000; }

double forwarded(int count, va_list list) { return count ? va_arg(list, double) + forwarded(count - 1, list) : 0; }
