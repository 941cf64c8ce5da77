// What is unsupported does no harm where the program cannot reach it.
// output: 16 1
#include <complex.h>
#include <float.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

typedef int vector __attribute__((vector_size(16)));
extern _Thread_local int elsewhere;
static long double table[] = {1.5L, 2};
static inline vector sum(vector a, vector b) { return a + b + (vector){1, 2, 3, 4}; }
static inline int next(atomic_int *counter) { return atomic_fetch_add(counter, 1); }
static double complex rotate(double complex z) { return z * I; }

int main(void) {
    if (sizeof(long) == 4) __asm__ volatile("nop");
    printf("%zu %d\n", sizeof *table, DBL_MAX > 1e308);
}
