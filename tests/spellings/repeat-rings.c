void cipher(unsigned char *data, unsigned long n, const unsigned char *key, unsigned long length) {
    for (unsigned long i = 0; i < n; i++)
        data[i] ^= key[i % length];
}

void mask(char *out, const char *in, int n, const char *key) {
    for (int i = 0; i < n; i++)
        out[i] = in[i] ^ key[i & 3];
}

long weigh(const short *a, int n, const int *weights, int period) {
    long sum = 0;
    for (int i = 0, at = 0; i < n; i++) {
        sum += (long)a[i] * weights[at];
        if (++at == period)
            at = 0;
    }
    return sum;
}
