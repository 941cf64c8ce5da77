// Every access is bounds-checked; the stores before a failing check must still happen.

int checked_add(int *a, int a_length, const int *b, int b_length, int n, int shift) {
    for (int i = 0; i < n; i++) {
        if (i < 0 || i >= a_length)
            return -1;
        if (i + shift < 0 || i + shift >= b_length)
            return -2;
        a[i] += b[i + shift];
    }
    return 0;
}
