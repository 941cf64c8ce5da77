void powers(unsigned *out, int n, unsigned ratio) {
    unsigned power = 1;
    for (int i = 0; i < n; i++, power *= ratio)
        out[i] = power;
}

unsigned masked(unsigned *out, int n, unsigned seed) {
    for (int i = 0; i < n; i++)
        out[i] = seed = (seed * 1103515245 + 12345) & 0x7fffffff;
    return seed;
}

void fibonacci(unsigned *out, int n) {
    unsigned a = 0, b = 1;
    for (int i = 0; i < n; i++) {
        out[i] = a;
        b += a;
        a = b - a;
    }
}
