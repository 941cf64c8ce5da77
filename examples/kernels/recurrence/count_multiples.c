// How many elements a run-time divisor divides.
#include <stdint.h>

int count_multiples(const uint32_t *a, int n, uint32_t d) {
    int count = 0;
    for (int i = 0; i < n; i++)
        if (a[i] % d == 0)
            count++;
    return count;
}
