// A short inner loop that only computes does not keep the loop around it from the lanes.
// fires: unroll-fully vectorize
// call: multiply [87,2,255] [131,135,0] 3 => a = [-63, 21, 0]
void multiply(unsigned char *a, const unsigned char *b, int n) {
    for (int i = 0; i < n; i++) {
        unsigned char x = a[i], y = b[i], product = 0;
        for (int bit = 0; bit < 8; bit++) {
            if (y & 1)
                product ^= x;
            x = x << 1 ^ (x & 0x80 ? 0x1b : 0);
            y >>= 1;
        }
        a[i] = product;
    }
}
