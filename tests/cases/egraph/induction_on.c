// A multiplication by the counter becomes an addition. In induction_off.c it stays.
// flags: --disable vector --disable unroll-partly
// call: column [1,2,3,4,5,6,7,8,9,10,11,12] 3 4 => 22
// count: mul == 0
long column(const long *a, int stride, int rows) {
    long sum = 0;
    for (int i = 0; i < rows; i++)
        sum += a[i * stride];
    return sum;
}
