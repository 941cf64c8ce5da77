void scale(int *a, int n, int factor, int modulus) {
    for (int i = 0; i < n; i++)
        a[i] = (long)a[i] * factor % modulus;
}

void reduce(unsigned long *a, int n) {
    for (int i = 0; i < n; i++)
        a[i] %= 4294967291;
}
