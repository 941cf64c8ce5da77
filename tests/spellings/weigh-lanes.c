unsigned long shifted(const char *text, int n) {
    unsigned long hash = 5381;
    while (n-- > 0)
        hash = (hash << 5) + hash + *text++;
    return hash;
}

unsigned horner(const unsigned *coefficients, int n, unsigned x) {
    unsigned value = 0;
    for (int i = n - 1; i >= 0; i--)
        value = value * x + coefficients[i];
    return value;
}

unsigned short three_sums(const unsigned short *data, int n) {
    unsigned short a = 1, b = 0, c = 0;
    for (int i = 0; i < n; i++)
        c += b, b += a += data[i];
    return a ^ b ^ c;
}
