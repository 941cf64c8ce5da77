unsigned long kernel(int m, unsigned *a, unsigned *b, unsigned *c) {
    for (int i1 = 0; i1 < m; i1++) {
        for (int i2 = 0 + 1; i2 <= i1; i2++) {
            for (int i4 = m; i4-- > 0;) {
                if (i4 != i2 + 1) c[1 * m + i4 + 0] += b[1 * m + i1 + 2] * 9 + a[1 * m + i2 + 1];
            }
        }
    }
    return 0;
}

// loopsat case 1
// note: the optimized IR is invalid: block 14, statement 4: `splat` does not take (i32x8) to (i32) (in `kernel`)
// note: stage: nest; cured by disabling: peel-edges, vectorize-nest
// function: kernel
// plan: 1
// run: 0, &0-20, &1-20, &2-12
// buffer: i32
// buffer: i32
// buffer: i32
