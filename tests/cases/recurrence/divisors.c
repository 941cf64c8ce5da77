// Reciprocals at the extremes of both operands, and a zero divisor in a loop that never divides.
// fires: udiv-invariant sdiv-invariant sdiv-invariant-narrow urem-invariant divides short-divisions
#include <stdio.h>

typedef unsigned long u64;
#define N 16

static const u64 edges[N] = {1,          2,          3,          -1,         -2,        7,         641,         1 << 30,
                             0x7fffffff, 0x80000001, 0xfffffffe, 1ul << 32 | 6, 1ul << 62 | 64, -1ul >> 1, 1ul << 63 | 5, -12};

#define KERNEL(name, type, expression) \
    __attribute__((noinline)) u64 name(const u64 *a, int n, type d) { \
        type sum = 0; \
        for (int i = 0; i < n; i++) { \
            type x = a[i]; \
            sum ^= expression; \
        } \
        return sum; \
    }
KERNEL(wide_quotients, u64, x / d)
KERNEL(wide_remainders, u64, x % d)
KERNEL(signed_quotients, int, x / d)
KERNEL(multiples, unsigned, x % d ? 0 : x)

int main(void) {
    u64 (*volatile first)(const u64 *, int, u64) = wide_quotients;
    for (volatile int k = 0; k < N; k++)
        printf("%lx %lx %lx %lx\n", first(edges, N, edges[k]), wide_remainders(edges, N, edges[k]),
               signed_quotients(edges, N - 1, edges[k]), multiples(edges, N, edges[k]));
    printf("%lx %lx\n", first(edges, 0, 0), signed_quotients(edges, -1, 0));
}
