// One loop in many spellings. src/transform/vector/tests.rs says how these files are read.

// says: behind an overlap test
// uses: f32x8
void indexed(float *y, const float *x, int n, float a) {
    for (int i = 0; i < n; i++) y[i] += a * x[i];
}

// uses: f64x4
void walking(double *y, const double *x, size_t n) {
    while (n--) *y++ = 2 * *x++;
}

void up_to_the_end(i16 *p, size_t n) {
    for (i16 *end = p + n; p != end; p++) *p ^= 0x55;
}

// The lanes are mirrored, so nothing is reversed.
// avoids: permute shuffle
void falling(u32 *out, const u32 *in, long n) {
    for (long i = n - 1; i >= 0; i--) out[i] = in[i] + i;
}

// `i + 1` may wrap, which is tested in front of the loop.
void unsigned_counter(u32 *out, const u32 *in, unsigned n) {
    for (unsigned i = 0; i < n; i++) out[i] = in[i] - in[i + 1];
}

void tested_last(u64 *out, int n, u64 step) {
    int i = 0;
    do out[i] = i * step;
    while (++i < n);
}

// says: 8 iterations at a time
void safe_distance(u32 *a, int n) {
    for (int i = 8; i < n; i++) a[i] += a[i - 8];
}

// says: strides are 1
void strided(float *y, const float *x, int n, int stride) {
    for (int i = 0; i < n; i++) y[i * stride] = x[i] + 1;
}

// uses: sitofp
void ramp(double *out, size_t n, double step) {
    for (size_t i = 0; i < n; i++) out[i] = i * step;
}

// says: hands a value on
void differences(u32 *a, int n) {
    u32 previous = 0;
    for (int i = 0; i < n; i++) {
        u32 current = a[i];
        a[i] = current - previous;
        previous = current;
    }
}
