// Divide every element by one run-time divisor.

void div_all(int *a, int n, int d) {
    for (int i = 0; i < n; i++)
        a[i] /= d;
}
