// Fields that pass through a type narrower than any in memory. An odd number of them fills no whole register of that type.
// fires: vectorize
#include <stdio.h>
#include <stdlib.h>

__attribute__((noinline)) void round_points(double *p, int n) {
    for (int i = 0; i < n; i++) {
        p[3 * i] = (float)p[3 * i];
        p[3 * i + 1] = (float)p[3 * i + 1];
        p[3 * i + 2] = (float)p[3 * i + 2];
    }
}

__attribute__((noinline)) void extend_records(long *p, int n) {
    for (int i = 0; i < n; i++)
        for (int field = 0; field < 5; field++) p[5 * i + field] = (signed char)p[5 * i + field];
}

int main(void) {
    for (volatile int n = 1; n <= 40; n++) {
        double *points = malloc(3 * n * sizeof *points), sum = 0;
        long *records = malloc(5 * n * sizeof *records), hash = 0;
        for (int i = 0; i < 3 * n; i++) points[i] = 1.0 / (i + 3);
        for (int i = 0; i < 5 * n; i++) records[i] = i * 1000003L;
        round_points(points, n);
        extend_records(records, n);
        for (int i = 0; i < 3 * n; i++) sum += points[i];
        for (int i = 0; i < 5 * n; i++) hash += records[i] * (i + 1);
        printf("%.17g %ld\n", sum, hash);
        free(points);
        free(records);
    }
}
