// Loops that leave early.

// uses: peek
long backwards(const i16 *a, long n, int wanted) {
    while (n-- > 0)
        if (a[n] == wanted) break;
    return n;
}

// uses: peek
size_t length(const char *s) {
    const char *p = s;
    while (*p) p++;
    return p - s;
}

// uses: peek
int compare(const u8 *a, const u8 *b) {
    while (*a && *a == *b) a++, b++;
    return *a - *b;
}

// uses: peek store
void copy(char *to, const char *from, unsigned n) {
    for (unsigned i = 0; i < n && from[i]; i++) to[i] = from[i];
}

// uses: peek sad
int lines(const char *s) {
    int count = 0;
    for (; *s; s++) count += *s == '\n';
    return count;
}

// uses: peek shuffle
int find_key(const int *pairs, int n, int key) {
    for (int i = 0; i < n; i++)
        if (pairs[2 * i] == key) return pairs[2 * i + 1];
    return -1;
}

// uses: peek
void insertion_sort(int *a, int n) {
    for (int i = 1; i < n; i++) {
        int x = a[i], j = i;
        for (; j > 0 && a[j - 1] > x; j--) a[j] = a[j - 1];
        a[j] = x;
    }
}
