typedef unsigned long u64;

u64 fifth_powers(u64 n) {
    u64 sum = 0;
    for (u64 i = 1; i <= n; i++)
        sum += i * i * i * i * i;
    return sum;
}

unsigned falling(unsigned velocity, unsigned pull, int ticks) {
    unsigned position = 0;
    while (ticks-- > 0) {
        velocity -= pull;
        position += velocity;
    }
    return position;
}

void behind_a_pointer(unsigned short *sum, int n) {
    for (int i = n; i > 0; i -= 3)
        *sum += (unsigned)i * i;
}

u64 upper_triangle(int n) {
    u64 sum = 0;
    for (int i = 0; i < n; i++)
        for (int j = i + 1; j < n; j++)
            sum += (u64)i * j;
    return sum;
}
