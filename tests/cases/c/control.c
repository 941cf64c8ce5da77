// Switches, irreducible and computed jumps, statement expressions, and the lifetime of variable-length arrays.
#include <alloca.h>
#include <stdio.h>

static int duff(int count) {
    int sum = 0, rounds = (count + 2) / 3;
    switch (count % 3) {
    case 0: do { sum += 1;
    case 2:      sum += 10;
    case 1:      sum += 100;
            } while (--rounds > 0);
    }
    return sum;
}

static int classify(long x) {
    switch (x) {
    case -1: return 0;
    case 'a' ... 'z': return 1;
    default: x = 2; __attribute__((fallthrough));
    case 1L << 40: return x == 2 ? 2 : 3;
    }
}

static int threaded(const char *code) {
    static void *const steps[] = {&&stop, &&add, &&twice};
    int value = 0;
    goto *steps[*code++];
add: value += 3; goto *steps[*code++];
twice: value *= 2; goto *steps[*code++];
stop: return value;
}

static long trace(int n, long grid[n][n]) {
    typedef long row[n++];
    long sum = sizeof(row);
    for (row *at = grid; at - grid < n - 1; at++)
        sum += (*at)[at - grid];
    return sum;
}

// Each array is freed however its block is left, or the stack would run out.
static long churn(int size) {
    long total = 0;
    for (int i = 0; i < 60; i++) {
        volatile char block[size];
        block[i] = i;
        if (i % 2) continue;
        total += block[i];
    }
    return total;
}

int main(int argc, char **argv) {
    printf("%d %d %d %d\n", duff(7), duff(9), threaded("\1\2\1\2"), classify('q') + classify(1L << 40) + classify(5));
    long grid[argc + 1][argc + 1];
    grid[0][0] = 1, grid[1][1] = 20;
    char *kept = alloca(argc);
    *kept = ({ int i = 0; while (1) if (({ if (i > 4) break; i++; })) continue; i; });
    printf("%ld %zu %d %ld\n", trace(2, grid), sizeof grid, *kept, churn(1 << 20));
}
