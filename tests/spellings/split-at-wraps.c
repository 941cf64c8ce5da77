void rotate(int *out, const int *in, int n, int by) {
    for (int i = 0; i < n; i++)
        out[i] = in[(i + by) % n];
}

unsigned by_hand(const unsigned *ring, unsigned period, int n) {
    unsigned sum = 0, at = 0;
    for (int i = 0; i < 4 * n; i++) {
        sum += ring[at];
        if (++at == period)
            at = 0;
    }
    return sum;
}
