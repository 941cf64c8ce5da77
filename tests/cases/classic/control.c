// What changes the shape of the control-flow graph.
// flags: --disable vector
// fires: propagate-constants thread-jumps unswitch tail-recursion inline if-convert delete-loops
// fires: inline-recursion merge-selects test-membership
// fires: unroll-fully unroll-partly rotate shorten-chains unsign-divisions
int printf(const char *, ...);
#define KEEP __attribute__((noinline))

KEEP int stays_constant(int n) {
    int x = 1;
    for (int i = 0; i < n; i++)
        if (x != 1)
            x = printf("never");
    return x;
}

KEEP int flagged(const int *a, int n, int wanted) {
    int found = 0, i;
    for (i = 0; i < n && !found; i++)
        if (a[i] == wanted)
            found = 1;
    return found ? i : -i;
}

KEEP void either_way(int *a, int n, int negate) {
    for (int i = 0; i < n; i++)
        if (negate)
            a[i] = -a[i];
        else
            a[i] += a[0] + a[1];
}

KEEP long factorial(int n) { return n < 2 ? 1 : n * factorial(n - 1); }

int fibonacci(int n) { return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2); }

// The test after the loop repeats one of the loop's own.
KEEP int probe(const int *table, int at, int key) {
    while (table[at] != 5 && table[at] != key)
        at++;
    if (table[at] == key)
        return at;
    return printf("no %d\n", key);
}

KEEP int kind(int c) { return (c == 9 || c == 10 || c == 13 || c == 32 ? 5 : c) + (c != -2 && c != -1 && c != 0 ? c : 7); }

static int min(int a, int b) { return a < b ? a : b; }

// No sum overflows, though either value plus one might.
KEEP int cheapest(const int *above, const int *across, int left) {
    for (const int *end = above + across[0]; above != end;)
        left = min(min(*above++, left) + 1, *++across);
    return left;
}

KEEP int steps(long x) {
    int count = 0;
    for (; x != 1; count++)
        x = x % 2 == 0 ? x / 2 : 3 * x + 1;
    return count;
}

int main(void) {
    int a[6] = {3, 1, 4, 1, 5, 9}, sum = 0, most = 0x7fffffff;
    printf("%d %d %d %d\n", stays_constant(4), flagged(a, 6, 4), flagged(a, 6, 9), flagged(a, 6, 7));
    printf("%d %d %d\n", fibonacci(9), probe(a, 0, 4), probe(a, 0, 9));
    for (int c = -3; c < 80; c++)
        printf("%d ", kind(c));
    either_way(a, 6, 0);
    either_way(a, 5, 1);
    for (int i = 0; i < 6; i++)
        sum = sum * 3 + a[i];
    printf("%d %ld %d\n", sum, factorial(15), steps(27));
    printf("%d\n", cheapest((int[]){5, most, 9, -4}, (int[]){4, most, most, 7, 0}, most));
}
