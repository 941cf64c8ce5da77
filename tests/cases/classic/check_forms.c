// Bounds checks as people write them. Each loop makes one test an iteration, and the last call fails its check.
// flags: --disable vector,unroll
// status: 3
// count: branch <= 900
#include <assert.h>
void abort(void), exit(int); // Not declared noreturn.
int printf(const char *, ...);
#define KEEP __attribute__((noinline))

struct vector { int *data; unsigned long length; };

static int *at(struct vector *v, unsigned long i) {
    if (i >= v->length) {
        printf("index %lu after %d\n", i, v->data[v->length - 1]);
        exit(3);
    }
    return &v->data[i];
}

static int get(const int *a, int length, int i, int *value) {
    if ((unsigned)i >= (unsigned)length)
        return 0;
    *value = a[i];
    return 1;
}

KEEP int aborting(const int *a, int length, int n) {
    int sum = 0;
    for (int i = n - 1; i >= 0; i--) {
        if (i < 0 || i >= length)
            abort();
        sum += a[i];
    }
    return sum;
}

KEEP int asserting(const int *a, int length, int n, int stride) {
    int sum = 0;
    for (int i = 0; i < n; i++) {
        assert(0 <= i * stride && i * stride < length);
        sum += a[i * stride];
    }
    return sum;
}

KEEP int returning(const int *a, int length, int n) {
    int sum = 0, i = 0, value;
again:
    if (!get(a, length, 2 * i + 1, &value))
        return -sum;
    sum += value;
    if (++i < n)
        goto again;
    return sum;
}

// The stores might change the lengths.
KEEP void accessing(struct vector *a, struct vector *b, unsigned long n) {
    for (unsigned long i = 0; i < n; i++)
        *at(a, i) += *at(b, i);
}

int x[200] = {1, 2, 3, [99] = 4, [149] = 5, [198] = 6, 7}, y[150] = {[149] = 8};

int main(void) {
    struct vector long_one = {x, 200}, short_one = {y, 150};
    printf("%d %d\n", aborting(x, 200, 200), asserting(x, 200, 100, 2));
    printf("%d %d\n", returning(x, 200, 100), returning(x, 200, 101));
    accessing(&long_one, &short_one, 150);
    accessing(&short_one, &long_one, 151);
}
