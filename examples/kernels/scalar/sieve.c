// Count primes by crossing out multiples.
#include <stdint.h>

int sieve(uint8_t *composite, int n) {
    int primes = 0;
    for (int i = 2; i < n; i++) {
        if (composite[i])
            continue;
        primes++;
        for (long j = (long)i * i; j < n; j += i)
            composite[j] = 1;
    }
    return primes;
}
