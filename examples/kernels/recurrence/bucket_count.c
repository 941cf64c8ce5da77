// Count 64-bit keys into a table whose size is known only at run time.
#include <stddef.h>
#include <stdint.h>

void bucket_count(uint32_t *counts, uint64_t buckets, const uint64_t *keys, size_t n) {
    for (size_t i = 0; i < n; i++)
        counts[keys[i] % buckets]++;
}
