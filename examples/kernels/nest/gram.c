// A triangular nest over column pairs.

void gram(int m, int n, double out[m][m], double data[n][m]) {
    for (int i = 0; i < m; i++)
        for (int j = i; j < m; j++) {
            out[i][j] = 0;
            for (int k = 0; k < n; k++)
                out[i][j] += data[k][i] * data[k][j];
            out[j][i] = out[i][j];
        }
}
