// A count that is kept in bytes does not overflow, however many matches come in a row.
// count: sad >= 20
// count: eq <= 320
#include <stdio.h>
#include <string.h>

__attribute__((noinline)) size_t count(const unsigned char *text, size_t n, unsigned char wanted) {
    size_t count = 0;
    for (size_t i = 0; i < n; i++) count += text[i] == wanted;
    return count;
}

int main(void) {
    static unsigned char text[9001];
    memset(text, 200, sizeof text);
    printf("%zu\n", count(text, sizeof text, 200));
}
