// Columns become lanes, and each keeps the order of its sum. The second call overlaps, and takes the loops as written.
// report: lanes, behind an overlap test
#include <stdio.h>

__attribute__((noinline)) void column_sums(float *sums, const float *table, size_t rows, size_t columns) {
    for (size_t j = 0; j < columns; j++) {
        float sum = 0;
        for (size_t i = rows; i-- > 0;)
            sum += table[i * columns + j];
        sums[j] = sum;
    }
}

float table[5 * 109], sums[109];

int main(void) {
    for (int i = 0; i < 5 * 109; i++)
        table[i] = 1.0f / (i + 1);
    column_sums(sums, table, 5, 109);
    column_sums(table + 1, table, 5, 109);
    for (int j = 0; j < 109; j++)
        printf("%a %a\n", sums[j], table[j]);
}
