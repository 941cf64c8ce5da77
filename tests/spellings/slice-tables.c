typedef unsigned char u8;

unsigned long masked(const u8 *data, int n) {
    unsigned long crc = -1;
    for (int i = 0; i < n; i++) {
        crc ^= data[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (0xc96c5795d7870f42 & -(crc & 1));
    }
    return crc;
}

u8 bit_by_bit(const u8 *data, unsigned n) {
    u8 crc = 0;
    while (n--) {
        u8 byte = *data++;
        for (u8 mask = 0x80; mask; mask >>= 1)
            crc = crc << 1 ^ (!(crc & 0x80) != !(byte & mask)) * 0x31;
    }
    return crc;
}

unsigned short by_nibbles(const u8 *data, int n) {
    static const unsigned short table[16] = {0x0000, 0xcc01, 0xd801, 0x1400, 0xf001, 0x3c00, 0x2800, 0xe401,
                                             0xa001, 0x6c00, 0x7800, 0xb401, 0x5000, 0x9c01, 0x8801, 0x4400};
    unsigned short crc = 0;
    for (int i = 0; i < n; i++) {
        crc = crc >> 4 ^ table[(crc ^ data[i]) & 15];
        crc = crc >> 4 ^ table[(crc ^ data[i] >> 4) & 15];
    }
    return crc;
}
