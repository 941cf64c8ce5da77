// Pointers, code motion, identities and cycles, where the textbook's rules give wrong answers.
// flags: --disable vector,unroll
int printf(const char *, ...);
#define KEEP __attribute__((noinline))

int *escaped;

// A pointer from anywhere else may point to what has escaped.
KEEP int through_memory(int **from) {
    int local = 1;
    escaped = &local;
    int *p = *from;
    *p = 2;
    return local;
}

KEEP int never_entered(int n, int a, int d, const int *p) {
    int sum = 0;
    for (int i = 0; i < n; i++)
        sum ^= a / d + *p + i;
    return sum;
}

KEEP int under_a_condition(int n, int a, int d, const int *p) {
    int sum = 0;
    for (int i = 0; i < n; i++)
        if (i * i == 49)
            sum += a / d + *p;
    return sum;
}

KEEP int halved(int x) { return x / 2; }
KEEP double plus_zero(double x) { return x + 0.0; }
KEEP double times_zero(double x) { return x * 0.0; }
KEEP int has_zero_difference(double x) { return x - x == 0.0; }

KEEP int two_entries(int n, int inside) {
    int sum = 0, i = 0;
    if (inside)
        goto second;
first:
    sum += 3 * i;
second:
    sum += i++ ^ 5;
    if (i < n)
        goto first;
    return sum;
}

int main(void) {
    int five = 5;
    printf("%d %d %d\n", through_memory(&escaped), never_entered(0, 1, 0, 0), never_entered(3, 9, 2, &five));
    printf("%d %d\n", under_a_condition(7, 1, 0, 0), under_a_condition(8, 9, 2, &five));
    printf("%d %g %g %d\n", halved(-3), plus_zero(-0.0), times_zero(-1.0), has_zero_difference(__builtin_inf()));
    printf("%d %d %d\n", two_entries(6, 0), two_entries(6, 1), two_entries(0, 1));
}
