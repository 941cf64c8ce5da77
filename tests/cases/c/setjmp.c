// Locals that are not changed after `setjmp`, and volatile ones, survive `longjmp`.
// native-only: the interpreter has no setjmp
#include <setjmp.h>
#include <stdio.h>

static jmp_buf back;

int main(int argc, char **argv) {
    int kept = argc * 41;
    volatile int rounds = 0;
    if (setjmp(back) < 3) longjmp(back, ++rounds);
    printf("%d %d\n", kept, rounds);
}
