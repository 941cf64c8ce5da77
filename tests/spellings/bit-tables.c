unsigned short ccitt(unsigned short crc, unsigned char byte) {
    crc ^= byte << 8;
    for (int left = 8; left; left--)
        if (crc & 0x8000)
            crc = crc << 1 ^ 0x1021;
        else
            crc <<= 1;
    return crc;
}

unsigned reversed(unsigned x) {
    unsigned result = 0;
    for (int bit = 0; bit < 20; bit++, x >>= 1)
        result = 2 * result + (x & 1);
    return result;
}
