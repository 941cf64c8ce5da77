// Dynamic programming over one row.
#include <stdint.h>

static inline int min(int a, int b) { return a < b ? a : b; }

int edit_distance(const uint8_t *s, int m, const uint8_t *t, int n, int *row) {
    for (int j = 0; j <= n; j++)
        row[j] = j;
    for (int i = 1; i <= m; i++) {
        int diagonal = row[0];
        row[0] = i;
        for (int j = 1; j <= n; j++) {
            int above = row[j];
            row[j] = min(min(above, row[j - 1]) + 1, diagonal + (s[i - 1] != t[j - 1]));
            diagonal = above;
        }
    }
    return row[n];
}
