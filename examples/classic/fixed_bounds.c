// b[1..=100][1..=10] with four checks an access. The loops' bounds decide them all.
// call: sum => 3
// not-ir: call
// count: branch <= 551
#include <stdlib.h>

int b[100][10] = {{1}, {0, 2}, [50] = {4}};

static inline int element(int i, int j) {
    if (i < 1 || i > 100 || j < 1 || j > 10)
        abort();
    return b[i - 1][j - 1];
}

int sum(void) {
    int s = 0;
    for (int i = 1; i <= 50; i++)
        for (int j = 1; j <= 10; j++)
            s += element(i, j);
    return s;
}
