typedef unsigned long u64;

int shifting(unsigned x) {
    int count = 0;
    for (; x; x /= 2)
        if (x % 2)
            count++;
    return count;
}

int clearing(u64 x) {
    int count = 0;
    while (x)
        x &= x - 1, count++;
    return count;
}

int clearing_last(unsigned x) {
    int count = 1;
    while (x &= x - 1)
        count++;
    return count;
}

int probing(const unsigned *word) {
    int count = 0;
    for (int bit = 0; bit < 32; bit++)
        count += (*word & 1u << bit) != 0;
    return count;
}

int parity(unsigned char x) {
    int odd = 0;
    do
        odd ^= x & 1;
    while (x >>= 1);
    return odd;
}

int logarithm(int x) {
    int log = 0;
    while (x > 1)
        x >>= 1, log++;
    return log;
}

int leading_zeros(unsigned x) {
    int count = 0;
    for (unsigned mask = 1u << 31; mask && !(x & mask); mask >>= 1)
        count++;
    return count;
}

u64 odd_part(u64 x) {
    while (x != 0 && (x & 1) == 0)
        x >>= 1;
    return x;
}

u64 capacity(unsigned wanted) {
    u64 size = 1;
    while (size < wanted)
        size *= 2;
    return size;
}
