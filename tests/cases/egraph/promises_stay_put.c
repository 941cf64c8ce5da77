// A signed sum that cannot overflow under a branch says nothing of the same wrapping sum elsewhere.
#include <limits.h>
#include <stdio.h>

__attribute__((noinline)) long mixed(int base, int n, int careful) {
    long sum = 0;
    for (int i = 0; i < n; i++) {
        if (careful) printf("%ld\n", (long)(base + i));
        sum += (int)((unsigned)base + i);
    }
    return sum;
}

int main(void) { printf("%ld %ld\n", mixed(INT_MAX - 1, 4, 0), mixed(5, 2, 1)); }
