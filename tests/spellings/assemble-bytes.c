unsigned swap(unsigned x) {
    return x >> 24 | (x >> 8 & 0xff00) | (x << 8 & 0xff0000) | x << 24;
}

unsigned short swap_short(unsigned short x) {
    return x << 8 | x >> 8;
}

unsigned little(const unsigned char *p) {
    return p[0] | p[1] << 8 | p[2] << 16 | (unsigned)p[3] << 24;
}

unsigned long big(const unsigned char *p) {
    unsigned long word = 0;
    for (int i = 0; i < 4; i++)
        word = (word << 8) + p[i];
    return word;
}
