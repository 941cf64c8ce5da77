// Dense cases go through a table, sets through a bit test, and the rest through a search.
// asm: jmp r
#include <stdio.h>

__attribute__((noinline)) int dense(int x, int y) {
    switch (x) {
    case -2: return y + 1;
    case -1: return y * 3;
    case 0: y ^= 5; // falls through
    case 1: return y - 7;
    case 2: return y << 2;
    case 4: return -y;
    case 5: return y / 3;
    case 6: return y * y;
    default: return 0;
    }
}

__attribute__((noinline)) int is_vowel(char c) {
    switch (c) {
    case 'a': case 'e': case 'i': case 'o': case 'u': return 1;
    default: return 0;
    }
}

__attribute__((noinline)) int sparse(long x) {
    switch (x) {
    case -9223372036854775807 - 1: return 1;
    case -1: return 2;
    case 100: return 3;
    case 1000: return 4;
    case 10000: return 5;
    case 1L << 40: return 6;
    default: return 7;
    }
}

int main(void) {
    for (int x = -4; x < 9; x++)
        printf("%d ", dense(x, 11));
    for (int c = -128; c < 128; c++)
        if (is_vowel(c))
            putchar(c);
    long samples[] = {-9223372036854775807 - 1, -2, -1, 0, 100, 1000, 9999, 10000, 1L << 40, (1L << 32) + 100};
    for (int i = 0; i < 10; i++)
        printf(" %d", sparse(samples[i]));
    putchar('\n');
}
