// Division and remainder by constants of every kind, on the values where magic numbers go wrong.
// fires: udiv-magic udiv-long-magic sdiv-magic sdiv-long-magic sdiv-power sdiv-negative udiv-small
// not-asm: div
#include <stdint.h>
#include <stdio.h>

#define BOTH(d) (hash = (hash * 31 + (uint64_t)(x / (d))) * 31 + (uint64_t)(x % (d)))
#define ALL BOTH(3), BOTH(7), BOTH(10), BOTH(16), BOTH(641), BOTH(1000000007), hash

__attribute__((noinline)) uint64_t u16(uint16_t x, uint64_t hash) { return ALL; }
__attribute__((noinline)) uint64_t u32(uint32_t x, uint64_t hash) { return BOTH(0xfffffffbu), ALL; }
__attribute__((noinline)) uint64_t s32(int32_t x, uint64_t hash) { return BOTH(-7), BOTH(2), ALL; }
__attribute__((noinline)) uint64_t u64(uint64_t x, uint64_t hash) { return ALL; }
__attribute__((noinline)) uint64_t s64(int64_t x, uint64_t hash) { return BOTH(-8), BOTH(15), ALL; }

int main(void) {
    static const uint64_t edges[] = {0, 1, 6, 7, 0x7fffffff, 0x80000000, 0xfffffffe, INT64_MAX, 1ull << 63, -7, -1};
    for (int i = 0; i < 11; i++) {
        uint64_t x = edges[i];
        printf("%lx\n", u16(x, u32(x, s32(x, u64(x, s64(x, 0))))));
    }
}
