// Arithmetic that C does in `int`, and vectors in fewer bits.

// uses: uaddsat
// avoids: i16x16 i32x8
void saturating_sum(u8 *out, const u8 *a, const u8 *b, size_t n) {
    for (size_t i = 0; i < n; i++) out[i] = a[i] + b[i] > 255 ? 255 : a[i] + b[i];
}

// uses: ssubsat
void saturating_difference(i16 *out, const i16 *a, const i16 *b, int n) {
    while (n-- > 0) {
        int d = *a++ - *b++;
        if (d > 32767) d = 32767;
        else if (d < -32768) d = -32768;
        *out++ = d;
    }
}

// uses: usubsat
void excess(u8 *a, const u8 *b, unsigned n) {
    for (unsigned i = 0; i < n; i++) a[i] = a[i] > b[i] ? a[i] - b[i] : 0;
}

// uses: uavg
void average(u8 *out, const u8 *a, const u8 *b, int n) {
    for (int i = 0; i < n; i++) out[i] = (a[i] + b[i] + 1) / 2;
}

// uses: uavg
void average_down(u16 *a, const u16 *b, int n) {
    for (int i = n; i-- > 0;) a[i] = (a[i] + b[i]) >> 1;
}

// uses: smulh
void high_product(i16 *a, int n, i16 gain) {
    for (int i = 0; i < n; i++) a[i] = a[i] * gain >> 16;
}

// Only the low 16 bits of the product are demanded.
// avoids: i32x8
void scale(u8 *a, int n, u32 factor) {
    for (int i = 0; i < n; i++) a[i] = a[i] * factor >> 8;
}

// avoids: i32x8
void blend(u8 *a, const u8 *b, const u8 *weight, int n) {
    for (int i = 0; i < n; i++) a[i] = (a[i] * weight[i] + b[i] * (255 - weight[i])) / 255;
}

// The invariant may lie outside the range of a byte.
// avoids: i16x16 i32x8
void threshold(u8 *a, int n, int limit) {
    for (int i = 0; i < n; i++) a[i] = a[i] > limit ? 255 : 0;
}

// The packs do the clamping.
// uses: packu
// avoids: smin smax
void to_bytes(u8 *out, const int *in, int n) {
    for (int i = 0; i < n; i++) out[i] = in[i] < 0 ? 0 : in[i] > 255 ? 255 : in[i];
}

// uses: fdiv
// avoids: sdiv
void quotients(int *out, const i16 *a, const i16 *b, int n) {
    for (int i = 0; i < n; i++) out[i] = b[i] ? a[i] / b[i] : 0;
}

// avoids: fpext
void halve(float *a, int n) {
    for (int i = 0; i < n; i++) a[i] = a[i] * 0.5;
}

// avoids: packs packu
void sign_extend(int *a, int n) {
    for (int i = 0; i < n; i++) a[i] = (i8)a[i] + (u16)(a[i] >> 8);
}

// No access is narrow, but a value is, and two bytes are no vector.
void narrow_inside(double *out, const long *a, int n) {
    for (int i = 0; i < n; i++) out[i] /= (i8)a[i];
}
