// With strength_off.c, this shows that the rules are what removes the divisions.
// call: digit_sum 9876543210 => 45
// count: udiv == 0
// count: urem == 0
int digit_sum(unsigned long x) {
    int sum = 0;
    for (; x; x /= 10)
        sum += x % 10;
    return sum;
}
