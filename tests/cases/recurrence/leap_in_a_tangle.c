// The remainder lies on a cycle with two entries, and is computed several times in one iteration.
// fires: modular-leaps
int printf(const char *, ...);
volatile int turns;

__attribute__((noinline)) unsigned long tangled(int n, unsigned long state) {
    for (int i = 0; i < n; i++) {
        unsigned long next;
        if (i & 1)
            goto second;
    first:
        next = state * 48271 % 2147483647;
        if (++turns % 3 == 0)
            goto done;
    second:
        if (turns++ % 7)
            goto first;
        turns += 2;
        goto first;
    done:
        state = next;
    }
    return state;
}

int main(void) {
    printf("%lu\n", tangled(100, 7));
}
