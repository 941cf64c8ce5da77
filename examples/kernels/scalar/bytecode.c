// A switch-dispatched interpreter.
#include <stdint.h>

uint32_t bytecode(const uint8_t *code, int length, int repeats) {
    uint32_t a = 1, b = 2;
    while (repeats-- > 0)
        for (int pc = 0; pc < length; pc++)
            switch (code[pc]) {
            case 0: a += b; break;
            case 1: b -= a; break;
            case 2: a *= 5; break;
            case 3: b ^= a >> 3; break;
            case 4: a = a << 7 | a >> 25; break;
            case 5: b += pc; // falls through
            case 6: a ^= b; break;
            case 7: b = ~b; break;
            default: return a;
            }
    return a + b;
}
