// A widening integer dot product.
#include <stdint.h>

int dot_i16(const int16_t *a, const int16_t *b, int n) {
    int sum = 0;
    for (int i = 0; i < n; i++)
        sum += a[i] * b[i];
    return sum;
}
