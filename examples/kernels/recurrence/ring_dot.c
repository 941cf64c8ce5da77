// Dot product against a short ring buffer that repeats.

long ring_dot(const int *a, int n, const int *ring, int period) {
    long sum = 0;
    for (int i = 0; i < n; i++)
        sum += a[i] * ring[i % period];
    return sum;
}
