// Addresses that look unrelated and are not, and fields that never meet.
// flags: --disable vector,unroll
int printf(const char *, ...);
char *strchr(const char *, int);
#define KEEP __attribute__((noinline))

// The distance between two pointers into a local leads into whatever it is added to.
KEEP int by_a_distance(char **base, char *other) {
    char text[8] = "abc";
    long distance = text + 3 - strchr(text, 'c');
    other[0] = 1;
    (*base)[distance] = 2;
    return other[0];
}

struct point { int x, y, z; };

KEEP int fields(struct point *p, long i, long j) {
    p[i].x = 1;
    p[j].y = 2;
    p[j].x += 4;
    return p[i].x;
}

// Modulo 2^64, a multiple of 12 can be 4.
KEEP int wrapping(char *p, unsigned long i, unsigned long j) {
    *(int *)((unsigned long)p + 12 * i) = 1;
    *(int *)((unsigned long)p + 12 * j + 4) = 2;
    return *(int *)((unsigned long)p + 12 * i);
}

int main(void) {
    char bytes[2], *base = bytes;
    struct point points[2] = {0};
    printf("%d %d ", by_a_distance(&base, bytes + 1), fields(points, 0, 1));
    printf("%d %d\n", fields(points, 1, 1), wrapping((char *)points, 0xaaaaaaaaaaaaaaab, 0));
}
