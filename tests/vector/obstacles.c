// Loops that have to stay scalar.

// stays: has to keep its order
float sum(const float *a, int n) {
    float sum = 0;
    for (int i = 0; i < n; i++) sum += a[i];
    return sum;
}

// stays: shortly before it stored
void near(float *a, int n) {
    for (int i = 3; i < n; i++) a[i] = a[i - 3] * a[i];
}

// stays: volatile
void device(volatile int *a, int n) {
    for (int i = 0; i < n; i++) a[i] = 0;
}

// stays: no fixed step
void histogram(int *counts, const u8 *a, int n) {
    for (int i = 0; i < n; i++) counts[a[i]]++;
}

// stays: computed address
void translate(u8 *s, const u8 *table, int n) {
    for (int i = 0; i < n; i++) s[i] = table[s[i]];
}

// The second load may lie on a page that the source never touches.
// stays: under a condition
int both(const int *a, const int *b, int n) {
    for (int i = 0; i < n; i++)
        if (a[i] > 0 && b[i] > 0) return i;
    return -1;
}

// A lane past the exit may divide by zero.
// stays: divides
int divides(const int *a, int n) {
    for (int i = 0; i < n; i++)
        if (100 / a[i] == 7) return i;
    return -1;
}

// stays: where it last stopped
int fields(const char *s) {
    int count = 0;
    for (; *s; count++)
        do s++;
        while (*s > ' ');
    return count;
}
