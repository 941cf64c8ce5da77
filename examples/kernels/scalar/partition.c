// Quicksort's partition step, with its two scanning loops. a[0] is a sentinel.

int partition(int *a, int first, int last) {
    int i = first - 1, j = last, pivot = a[last];
    for (;;) {
        do i++; while (a[i] < pivot);
        do j--; while (a[j] > pivot);
        if (i >= j)
            break;
        int held = a[i];
        a[i] = a[j];
        a[j] = held;
    }
    a[last] = a[i];
    a[i] = pivot;
    return i;
}
