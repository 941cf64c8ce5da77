// Wide sums and tests for wrapping take the carry from the addition, unless other flags are needed too.
#include <stdint.h>
#include <stdio.h>

#define APART __attribute__((noinline))

APART uint64_t dot(const uint64_t *a, int n) {
    unsigned __int128 sum = 0;
    for (int i = 1; i < n; i++)
        sum += (unsigned __int128)a[i] * a[i - 1];
    return (uint64_t)(sum >> 64) ^ (uint64_t)sum;
}

APART uint32_t saturating(uint32_t a, uint32_t b) { return a + b < b ? 77 : a + b; }
APART int at_most(uint64_t a, uint64_t b) { return a + b <= a; }
APART int narrow(uint64_t a, uint64_t b) { return (uint32_t)(a + b) < (uint32_t)a; }
APART int bytes(unsigned char a, signed char b, signed char c) { return (a > 200) + 2 * (b < c) + 4 * (a == b); }

int main(void) {
    uint64_t values[] = {0, 1, UINT32_MAX, 1ull << 63, UINT64_MAX - 3, UINT64_MAX};
    printf("%lx\n", dot(values, 6));
    for (int i = 0; i < 6; i++)
        for (int j = 0; j < 6; j++) {
            uint64_t a = values[i], b = values[j];
            printf("%x %d %d %d\n", saturating(a, b), at_most(a, b), narrow(a, b), bytes(a, b, a));
        }
}
