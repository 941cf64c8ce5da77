typedef unsigned long u64;

static unsigned next(unsigned *seed) { return *seed = (*seed * 1103515245 + 12345) & 0x7fffffff; }

void discard(unsigned *seed, int n) {
    for (int i = 0; i < n; i++)
        next(seed);
}

u64 pell(unsigned n) {
    u64 a = 0, b = 1;
    for (; n; n--) {
        u64 c = a + (b << 1);
        a = b, b = c;
    }
    return a;
}

unsigned weighted_series(unsigned ratio, int n) {
    unsigned sum = 0, power = 1;
    for (int i = 0; i < n; i++, power *= ratio)
        sum += i * power;
    return sum;
}
