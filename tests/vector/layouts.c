// Interleaved and reversed accesses.

// uses: shuffle
// avoids: i32x8 vector
void luma(u8 *out, const u8 *rgb, int n) {
    for (; n > 0; n--, rgb += 3) *out++ = (54 * rgb[0] + 183 * rgb[1] + 19 * rgb[2]) >> 8;
}

// uses: ziplow
void stereo(i16 *out, const i16 *left, const i16 *right, size_t n) {
    for (size_t i = 0; i < n; i++) out[2 * i] = left[i], out[2 * i + 1] = right[i];
}

// avoids: lane
void three_fields(u16 *out, const u16 *in, int n) {
    for (int i = 0; i < n; i++) out[3 * i] = in[i], out[3 * i + 1] = in[i] + 1, out[3 * i + 2] = ~in[i];
}

// The fields are computed as they lie.
// avoids: shuffle ziplow
void unrolled_by_hand(float *y, const float *x, int n) {
    for (int i = 0; i + 1 < n; i += 2) y[i] += 2 * x[i], y[i + 1] += 3 * x[i + 1];
}

// avoids: ziplow
void add_alpha(u8 *out, const u8 *in, int n) {
    for (int i = 0; i < n; i++, out += 4, in += 3) out[0] = in[2], out[1] = in[1], out[2] = in[0], out[3] = 255;
}

// avoids: ziplow
void complex_product(double *a, const double *b, int n) {
    for (int i = 0; i < n; i++) {
        double x = a[2 * i], y = a[2 * i + 1], u = b[2 * i], v = b[2 * i + 1];
        a[2 * i] = x * u - y * v;
        a[2 * i + 1] = x * v + y * u;
    }
}

// uses: permute
void reverse(int *a, int n) {
    for (int i = 0, j = n - 1; i < j; i++, j--) {
        int t = a[i];
        a[i] = a[j];
        a[j] = t;
    }
}

// uses: shuffle
void reversed_bytes(u8 *out, const u8 *in, int n) {
    for (int i = 0; i < n; i++) out[i] = in[n - 1 - i];
}
