#include <stdio.h>

#include "abi.h"

static double forward(int count, ...) {
    va_list list;
    va_start(list, count);
    double sum = forwarded(count, list);
    va_end(list);
    return sum;
}

#define CALL(T) { \
    T x = {.a = 3, .c = 5}, y = swap_##T(x); \
    printf(#T " %g %g %g %g\n", (double)y.a, (double)y.c, crowded_##T(1, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 4, x, 6, 7), \
           variadic_##T(5, x, 1, y, 2, x, 3, y, 4, x, 5)); \
}

int main(void) {
    TYPES(CALL)
    __int128 result = wide(0, 0, 0, 0, 1, (__int128)3 << 70, -5, 9);
    printf("%lx %lx %d\n", (long)(result >> 64), (long)result, narrow(2, -100, 65535));
    printf("%g\n", forward(10, 1., 2., 3., 4., 5., 6., 7., 8., 9., 10.));
}
