// Bounds that are known only at run time. The check on k is made once, and the checks on i and on 2*i + 1 shorten the
// loop to its safe range. One that fails still does so in the same iteration, after the same stores.
// flags: --disable vector,unroll
// fires: safe-range
// output: 0 299 100
// output: -2 299 0
// output: -3 149 0
// output: -1 0 0
// count: branch <= 300
#include <stdio.h>

__attribute__((noinline)) int gather(int *a, int a_length, const int *b, int b_length, int n, int k) {
    for (int i = 0; i < n; i++) {
        if (k < 0 || k >= b_length)
            return -1;
        if (i < 0 || i >= a_length)
            return -2;
        if (2 * i + 1 < 0 || 2 * i + 1 >= b_length)
            return -3;
        a[i] = b[2 * i + 1] + b[k];
    }
    return 0;
}

static int a[4][101], b[200] = {[0] = 100, [99] = 49, [141] = 199};

int main(void) {
    int status = gather(a[0], 100, b, 200, 100, 0);
    printf("%d %d %d\n", status, a[0][70], a[0][99]);
    status = gather(a[1], 71, b, 200, 100, 0);
    printf("%d %d %d\n", status, a[1][70], a[1][71]);
    status = gather(a[2], 100, b, 101, 100, 0);
    printf("%d %d %d\n", status, a[2][49], a[2][50]);
    status = gather(a[3], 100, b, 200, 100, 200);
    printf("%d %d %d\n", status, a[3][0], a[3][1]);
}
