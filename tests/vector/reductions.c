// Sums, extrema and flags.

// uses: sad
// avoids: zext sext
size_t count(const char *s, size_t n, int wanted) {
    size_t count = 0;
    for (const char *end = s + n; s < end; s++)
        if (*s != wanted) count++;
    return count;
}

// uses: sad
// avoids: umax
u64 distance(const u8 *a, const u8 *b, unsigned n) {
    u64 sum = 0;
    for (unsigned i = n; i-- > 0;) sum += a[i] > b[i] ? a[i] - b[i] : b[i] - a[i];
    return sum;
}

// uses: sad
long signed_bytes(const i8 *a, int n) {
    long sum = 5;
    for (int i = 0; i < n; i++) sum -= a[i];
    return sum;
}

// uses: madd
long dot(const i16 *a, const i16 *b, int n) {
    long sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

// uses: madd
u32 squared_error(const u8 *a, const u8 *b, size_t n) {
    u32 sum = 0;
    while (n--) {
        int d = *a++ - *b++;
        sum += d * d;
    }
    return sum;
}

// uses: umullow
u64 wide_dot(const u32 *a, const u32 *b, int n) {
    u64 sum = 0;
    for (int i = 0; i < n; i++) sum += (u64)a[i] * b[i];
    return sum;
}

// avoids: i32x8
int spread(const i16 *a, int n) {
    int low = a[0], high = a[0];
    for (int i = 1; i < n; i++)
        if (a[i] < low) low = a[i];
        else if (a[i] > high) high = a[i];
    return high - low;
}

int all_positive(const int *a, int n) {
    _Bool all = 1;
    for (int i = 0; i < n; i++) all &= a[i] > 0;
    return all;
}

// says: hands a value on
int words(const u8 *s, int n) {
    int words = 0, inside = 0;
    for (int i = 0; i < n; i++)
        if (s[i] <= ' ') inside = 0;
        else if (!inside) inside = 1, words++;
    return words;
}

// fast-math: on
// uses: fma
float energy(const float *a, int n) {
    float sum = 0;
    for (int i = 0; i < n; i++) sum += a[i] * a[i];
    return sum;
}

// says: in their order
float ordered(const float *a, int n) {
    float sum = 0;
    for (int i = 0; i < n; i++) sum += 1 / sqrtf(a[i] * a[i] + 1);
    return sum;
}
