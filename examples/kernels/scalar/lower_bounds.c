// Many binary searches.

static int lower_bound(const int *a, int n, int key) {
    int low = 0, high = n;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (a[middle] < key)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

long lower_bounds(const int *a, int n, const int *keys, int key_count) {
    long total = 0;
    for (int k = 0; k < key_count; k++)
        total += lower_bound(a, n, keys[k]);
    return total;
}
