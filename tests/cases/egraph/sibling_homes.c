// Congruent terms whose operands lie in sibling blocks, once a nest has been planned.
unsigned long kernel(long n, float *c) {
    for (long i = 0; i < n; i++) {
        for (long j = 0; j < i; j++) {
            for (long l = j + 1; l < n; l++) {
                c[i * n + j] -= c[i * n + l] * c[j * n + l] * (float)0.1;
            }
        }
    }
    return 0;
}
