// The kernel of strength_on.c, without the family of rules that it needs.
// flags: --disable strength
// call: digit_sum 9876543210 => 45
// count: udiv == 10
// count: urem == 10
int digit_sum(unsigned long x) {
    int sum = 0;
    for (; x; x /= 10)
        sum += x % 10;
    return sum;
}
