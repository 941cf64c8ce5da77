unsigned power(unsigned base, int n, unsigned modulus) {
    unsigned long result = 1;
    while (n-- > 0)
        result = result * base % modulus;
    return result;
}

int fibonacci(int n) {
    int a = 0, b = 1;
    for (int i = 0; i < n; i++) {
        int c = (a + b) % 1000000007;
        a = b, b = c;
    }
    return a;
}

unsigned adler(const unsigned char *data, int n) {
    unsigned a = 1, b = 0;
    for (int i = 0; i < n; i++) {
        a = (a + data[i]) % 65521;
        b = (b + a) % 65521;
    }
    return b << 16 | a;
}

long long letters(const char *text, int n) {
    long long hash = 0;
    for (int i = 0; i < n; i++)
        hash = (hash * 31 + (text[i] - 'a' + 1)) % 1000000009;
    return hash;
}

int digits(const unsigned char *text, int n, int modulus) {
    int rest = 0;
    for (int i = 0; i < n; i++)
        rest = (rest * 10 + text[i] - '0') % modulus;
    return rest;
}
