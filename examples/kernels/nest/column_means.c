// A reduction down the columns of a row-major table.

void column_means(float *mean, const float *table, int rows, int columns) {
    for (int j = 0; j < columns; j++) {
        float sum = 0;
        for (int i = 0; i < rows; i++)
            sum += table[i * columns + j];
        mean[j] = sum / rows;
    }
}
