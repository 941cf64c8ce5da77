// Advance a generator without looking at what it yields.
#include <stdint.h>

uint64_t lcg_skip(uint64_t state, uint64_t multiplier, uint64_t increment, uint64_t steps) {
    while (steps--)
        state = state * multiplier + increment;
    return state;
}
