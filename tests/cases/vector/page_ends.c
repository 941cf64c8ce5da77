// Searches and loads under a condition, on data that ends where an unmapped page begins.
// native-only: it maps pages
// fires: vector-search
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

__attribute__((noinline)) long common_prefix(const char *a, const char *b) {
    long i = 0;
    while (a[i] && a[i] == b[i]) i++;
    return i;
}

__attribute__((noinline)) int chosen_sum(const char *chosen, const char *values, int n) {
    int sum = 0;
    for (int i = 0; i < n; i++)
        if (chosen[i]) sum += values[i];
    return sum;
}

static char *guarded_end(void) {
    char *start = mmap(0, 4 * 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memset(start, 'x', 3 * 4096);
    mprotect(start + 3 * 4096, 4096, PROT_NONE);
    return start + 3 * 4096;
}

int main(void) {
    static char chosen[10000];
    char *a = guarded_end(), *b = guarded_end();
    a[-1] = 0;
    for (volatile int n = 1; n < 9000; n += 1 + n / 8) {
        memset(chosen, 1, n);
        printf("%ld %d\n", common_prefix(a - n, b - n - n % 5), chosen_sum(chosen, b - n, n + 500));
    }
}
