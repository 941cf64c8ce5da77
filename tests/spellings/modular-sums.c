unsigned long dot(const unsigned *a, const unsigned *b, int n, unsigned modulus) {
    unsigned long sum = 0;
    for (int i = 0; i < n; i++)
        sum = (sum + (unsigned long)a[i] * b[i]) % modulus;
    return sum;
}

void totals(int *a, int n, int modulus) {
    int total = 0;
    for (int *end = a + n; a < end; a++) {
        total += *a;
        *a = total %= modulus;
    }
}

void fibonacci(int *out, int n) {
    int a = 0, b = 1;
    for (int i = 0; i < n; i++) {
        out[i] = (a + b) % 1000000007;
        a = b, b = out[i];
    }
}
