// The sum of a polynomial over a range with a run-time step.
#include <stdint.h>

uint64_t power_sum(uint32_t first, uint32_t last, uint32_t step) {
    uint64_t sum = 0;
    for (uint64_t i = first; i < last; i += step)
        sum += i * i * i + 3 * i;
    return sum;
}
