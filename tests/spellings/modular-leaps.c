void lehmer(int *out, int n, unsigned state) {
    for (int i = 0; i < n; i++)
        out[i] = state = (unsigned long)state * 48271 % 2147483647;
}

void powers(long *table, long n, long base, long modulus) {
    long power = 1;
    while (n-- > 0) {
        *table++ = power;
        power = power * base % modulus;
    }
}
