// A call that ends a function is a jump, unless the callee may need the caller's frame.
// asm: jmp twice
// asm: call first
// output: 42 7
#include <stdio.h>

__attribute__((noinline)) int twice(int x) { return 2 * x; }
__attribute__((noinline)) int first(const int *p) { return *p; }
__attribute__((noinline)) int jumps(int x) { return twice(x + 1); }
__attribute__((noinline)) int calls(int x) { return first(&x); }

int main(void) { printf("%d %d\n", jumps(20), calls(7)); }
