unsigned strided(int n, unsigned stride, unsigned period) {
    unsigned hash = 0;
    for (int i = 0; i < n; i++)
        hash = (hash ^ i * stride % period) * 5 + i * stride / period;
    return hash;
}
