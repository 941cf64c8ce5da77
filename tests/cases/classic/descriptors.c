// A nest's bounds and base pointers are loaded once, unless a loop is empty or the nest overwrites them.
// flags: --disable vector,nest,unroll
// count: load <= 1000
int printf(const char *, ...);

struct matrix { int rows, columns, *cells; };

__attribute__((noinline)) void apply(const struct matrix *m, const int *x, int *y, int step) {
    for (int i = 0; i < m->rows; i++) {
        y[i * step] = 0;
        for (int j = 0; j < m->columns; j++)
            y[i * step] += m->cells[i * m->columns + j] * x[j];
    }
}

int main(void) {
    static int cells[400] = {1, 2, 3, [21] = 4, [399] = 5}, x[20] = {1, 1, 2, [19] = 3}, y[20];
    apply(&(struct matrix){20, 20, cells}, x, y + 19, -1);
    printf("%d %d %d\n", y[19], y[18], y[0]);
    // The first store empties the inner loop.
    struct matrix emptied = {1, 3, 0};
    apply(&emptied, 0, &emptied.columns, 1);
    // A later one ends the outer loop.
    struct { int y[2]; struct matrix m; } ended = {{7, 7}, {4, 1, cells + 2}};
    apply(&ended.m, x, (int *)&ended, 1);
    printf("%d %d %d %d\n", emptied.columns, ended.y[0], ended.m.rows, ended.m.columns);
}
