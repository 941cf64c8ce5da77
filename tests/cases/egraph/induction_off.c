// The kernel of induction_on.c, without the family of rules that it needs.
// flags: --disable induction --disable vector --disable unroll-partly
// call: column [1,2,3,4,5,6,7,8,9,10,11,12] 3 4 => 22
// count: mul >= 4
long column(const long *a, int stride, int rows) {
    long sum = 0;
    for (int i = 0; i < rows; i++)
        sum += a[i * stride];
    return sum;
}
