// Induction variables and test replacement, where the textbook's rules give wrong answers.
// flags: --disable vector,unroll
int printf(const char *, ...);
#define KEEP __attribute__((noinline))

KEEP unsigned scaled_and_subtracted(int n, int d, int e) {
    unsigned hash = 0;
    for (int i = 0; i < n; i++) {
        int j = 3 * i + 2, k = j * d, m = e - j;
        hash = hash * 31 + k * 7 + m;
    }
    return hash;
}

// Linear only if the divisor divides both the start and the step.
KEEP unsigned divided(int n) {
    unsigned hash = 0;
    for (int i = -7, even = -8; i < n; i += 2, even += 2)
        hash = hash * 31 + i / 2 + 3 * (even / 2) + 5 * (even / 4);
    return hash;
}

KEEP unsigned stale_and_conditional(int n, int j) {
    unsigned hash = 0;
    for (int i = 0, sometimes = 0; i < n;) {
        int from_outside = j + 1;
        j = 4 * i;
        i = i + 1;
        int old = j + 1;
        if (hash & 1)
            sometimes += 2;
        hash = hash * 31 + from_outside + 3 * old + 5 * sometimes;
    }
    return hash;
}

// Nothing but the test needs i, and the factor may be negative or zero.
KEEP unsigned unknown_factor(int n, int a) {
    unsigned hash = 0;
    for (int i = 0; i < n; i++)
        hash = (hash << 3 | hash >> 29) ^ (a * i + 5);
    return hash;
}

KEEP unsigned negative_factor(int n) {
    unsigned hash = 0;
    for (int i = 0; i < n; i++)
        hash = (hash << 3 | hash >> 29) ^ (9 - 6 * i);
    return hash;
}

// The scaled bound overflows, and the scaled counter comes round to it early.
KEEP unsigned overflowing_bound(unsigned n) {
    unsigned hash = 0;
    for (unsigned i = 0; i < n; i++)
        hash = (hash << 3 | hash >> 29) ^ (i * 0x40000000u + 1);
    return hash;
}

int main(void) {
    for (int n = -1; n < 12; n += 3) {
        printf("%u %u %u ", scaled_and_subtracted(n, -3, 11), divided(n), stale_and_conditional(n, 77));
        printf("%u %u %u ", unknown_factor(n, 3), unknown_factor(n, -3), unknown_factor(n, 0));
        printf("%u %u\n", negative_factor(n), overflowing_bound(n + 1));
    }
}
