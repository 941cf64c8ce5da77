// The usual multiply-and-add string hash.
#include <stddef.h>
#include <stdint.h>

uint32_t poly_hash(const uint8_t *text, size_t n) {
    uint32_t hash = 7;
    for (size_t i = 0; i < n; i++)
        hash = hash * 31 + text[i];
    return hash;
}
