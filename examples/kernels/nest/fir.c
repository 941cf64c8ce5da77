// A filter whose tap count is known only at run time.

void fir(float *out, const float *in, int n, const float *taps, int tap_count) {
    for (int i = 0; i < n; i++) {
        float sum = 0;
        for (int k = 0; k < tap_count; k++)
            sum += taps[k] * in[i + k];
        out[i] = sum;
    }
}
