unsigned long kernel(int n, long *out) {
    for (int i = 0; i <= n - 1; i++) {
        out[5 * i + 0] = (signed char)out[5 * i + 0];
        out[5 * i + 1] = (signed char)out[5 * i + 1];
        out[5 * i + 2] = (signed char)out[5 * i + 2];
        out[5 * i + 3] = (signed char)out[5 * i + 3];
        out[5 * i + 4] = (signed char)out[5 * i + 4];
    }
    return 0;
}

// loopsat case 1
// note: the optimizer fails: Concat does not take [Type { scalar: I8, lanes: 4 }, Type { scalar: I8, lanes: 8 }]
// note: stage: after reuse
// function: kernel
// run: 0, &0
// buffer: i64
// buffer: i32
