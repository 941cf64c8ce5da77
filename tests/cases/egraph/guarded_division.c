// An invariant division stays under its condition, after a call that may not return, and out of a loop that never runs.
#include <stdio.h>
#include <stdlib.h>

__attribute__((noinline)) int guarded(const int *a, int n, int x, int d) {
    int sum = 0;
    for (int i = 0; i < n; i++)
        if (a[i]) sum += x / d;
    return sum;
}

__attribute__((noinline)) int never(int n, int x, int d) {
    int sum = 0;
    for (int i = 0; i < n; i++)
        sum ^= x % d + i;
    return sum;
}

__attribute__((noinline)) void stop_at_zero(int d) {
    if (!d) exit(0);
}

__attribute__((noinline)) void after_call(int n, int x, int d) {
    for (int i = 0; i < n; i++) {
        stop_at_zero(d);
        printf("%d\n", x / d);
    }
}

int main(void) {
    int zeros[5] = {0};
    printf("%d %d\n", guarded(zeros, 5, 7, 0), never(0, 7, 0));
    after_call(2, 7, 2);
    after_call(2, 7, 0);
}
