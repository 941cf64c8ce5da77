// Mixes each element with a multiple of its index.

long weighted(long *a, long n, long k) {
    long sum = 0;
    for (long i = 0; i < n; i++)
        sum += a[i] ^ (i * k);
    return sum;
}
