void nested(unsigned long *out, int n, unsigned long a, unsigned long b) {
    for (int i = 0; i < n; i++)
        out[i] = ((a * i + b) * i - 7) * i;
}
