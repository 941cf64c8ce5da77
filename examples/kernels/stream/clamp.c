// Clamp in place.

void clamp(int *a, int n, int low, int high) {
    for (int i = 0; i < n; i++)
        a[i] = a[i] < low ? low : a[i] > high ? high : a[i];
}
