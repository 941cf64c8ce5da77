// A search that leaves early. The bound may lie beyond the buffer when a match comes first.

int find_first(const int *a, int n, int wanted) {
    for (int i = 0; i < n; i++)
        if (a[i] == wanted)
            return i;
    return -1;
}
