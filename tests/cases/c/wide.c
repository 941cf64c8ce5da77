// `__int128`, around the values where carries, signs and the corrections of division change.
#include <stdint.h>
#include <stdio.h>

typedef unsigned __int128 u128;
static const uint64_t edges[] = {1, 3, 1ull << 32, (1ull << 63) - 1, 1ull << 63, 0x9e3779b97f4a7c15, -1ull};
static uint64_t hash;

__attribute__((noinline)) static void mix(u128 value) { hash = (hash ^ value) * 1000003 + (value >> 64); }

int main(void) {
    for (int i = 0; i < 7 * 7 * 7; i++) {
        uint64_t a = edges[i % 7], b = edges[i / 7 % 7], m = edges[i / 49];
        u128 x = (u128)a << 64 | b, y = (u128)b * m;
        mix(x % m), mix(x / m), mix((u128)a * b % m), mix(x / y);
        mix((__int128)(int64_t)a * (int64_t)b % (int64_t)m), mix((__int128)y / (int64_t)a);
        mix(x + y), mix(x - y), mix(x * y), mix(-x ^ ~y);
        mix(x << i % 128), mix(x >> i % 128), mix((__int128)x >> i % 128);
        mix((x < y) + 2 * ((__int128)x <= (__int128)y) + 4 * (x == y));
        if (i % 49 == 48) printf("%lx %a\n", hash, (double)x);
    }
}
