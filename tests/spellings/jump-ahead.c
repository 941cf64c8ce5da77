unsigned xorshift(unsigned x, int n) {
    for (int i = 0; i < 8 * n; i++) {
        x ^= x << 13;
        x ^= x >> 17;
        x ^= x << 5;
    }
    return x;
}

unsigned short galois(unsigned short state) {
    for (int i = 0; i < 1000; i++)
        state = state & 1 ? state >> 1 ^ 0xb400 : state >> 1;
    return state;
}
