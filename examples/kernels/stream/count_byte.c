// Count one byte value in a buffer.
#include <stddef.h>
#include <stdint.h>

size_t count_byte(const uint8_t *text, size_t n, uint8_t wanted) {
    size_t count = 0;
    for (size_t i = 0; i < n; i++)
        count += text[i] == wanted;
    return count;
}
