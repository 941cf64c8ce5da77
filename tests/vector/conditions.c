// Loads and stores under conditions.

// uses: maskedload maskedstore
void update(float *a, const float *b, int n) {
    for (int i = 0; i < n; i++)
        if (b[i] > 0) a[i] += b[i];
}

// uses: maskedstore
void skip(long *a, size_t n) {
    for (long *p = a + n; p != a;) {
        if (*--p >= 0) continue;
        *p = 0;
    }
}

// Every path stores.
// avoids: maskedstore
void three_ways(float *out, const float *a, int n) {
    for (int i = 0; i < n; i++)
        if (a[i] < -1) out[i] = -1 / a[i];
        else if (a[i] > 1) out[i] = 1 / a[i];
        else out[i] = sqrtf(fabsf(a[i]));
}

// Bytes cannot be masked, so the lanes that are on are stored one by one.
// uses: ctz
void upper(char *s, size_t n) {
    for (size_t i = 0; i < n; i++)
        if (s[i] >= 'a' && s[i] <= 'z') s[i] -= 32;
}

// uses: ctz
void replace(u16 *s, int n, u16 with) {
    for (int i = 0; i < n; i++)
        if (s[i] & 1) s[i] = with;
}

// uses: peek
void pick(i16 *out, const u8 *which, const i16 *a, const i16 *b, int n) {
    for (int i = 0; i < n; i++) out[i] = which[i] & 1 ? a[i] : b[i];
}

// uses: i8x32 sad
int vowels(const char *s, int n) {
    int count = 0;
    for (int i = 0; i < n; i++)
        switch (s[i]) {
        case 'a': case 'e': case 'i': case 'o': case 'u': count++;
        }
    return count;
}
