// Variadic, old-style, inline and renamed functions, and pointers to them.
#include <stdarg.h>
#include <stdio.h>

struct pair { double real; long whole; };

static double total(const char *kinds, ...) {
    va_list list, copy;
    va_start(list, kinds);
    va_copy(copy, list);
    double sum = va_arg(copy, int);
    for (; *kinds; kinds++)
        sum = 2 * sum + (*kinds == 'i' ? va_arg(list, int) : *kinds == 'd' ? va_arg(list, double) : va_arg(list, struct pair).whole);
    va_end(copy);
    va_end(list);
    return sum;
}

static scaled(factor, letter, extra) float factor; char letter; { return factor * letter + extra; }
inline int square(int x) { return x * x; }
extern int square(int);
int say(const char *) __asm__("puts");
static int counter(void) { static int count = 10; return count++; }
static int (*choose(int which))(int) { return which ? square : 0; }

int main(void) {
    struct pair pair = {0.5, 7};
    printf("%g\n", total("ipdiiipiddddddddp", 1, pair, 1.5f, (char)2, 3, 4, pair, 5, 1., 2., 3., 4., 5., 6., 7., 8., pair));
    counter();
    printf("%d %d %d\n", scaled(1.5, 260, 1), (**choose(1))(9), counter());
    say("renamed");
}
