// Type-generic maths picks the function by its arguments.
// output: 4 8 8 4 1.5 8
#include <stdio.h>
#include <tgmath.h>

int main(int argc, char **argv) {
    float single = 2.25f * argc;
    printf("%zu %zu %zu %zu ", sizeof sqrt(single), sizeof sqrt(argc), sizeof pow(single, 2), sizeof ldexp(single, 2));
    printf("%g %g\n", sqrt(single), pow(2, argc + 2));
}
