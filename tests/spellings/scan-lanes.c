unsigned char offsets(unsigned char *counts, int n) {
    unsigned char total = 0;
    for (int i = 0; i < n; i++) {
        unsigned char count = counts[i];
        counts[i] = total;
        total += count;
    }
    return total;
}

void highest_so_far(int *a, int n, int highest) {
    for (int i = 0; i < n; i++) {
        if (a[i] > highest)
            highest = a[i];
        a[i] = highest;
    }
}

void rolling_hashes(unsigned *a, int n) {
    unsigned hash = 0;
    for (int i = 0; i < n; i++)
        a[i] = hash = hash * 1000003 + a[i];
}
