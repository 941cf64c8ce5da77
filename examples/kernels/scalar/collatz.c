// A branch that cannot be predicted.

int collatz(int limit) {
    int longest = 0;
    for (int start = 1; start <= limit; start++) {
        int steps = 0;
        for (long x = start; x != 1; steps++)
            x = x % 2 == 0 ? x / 2 : 3 * x + 1;
        if (steps > longest)
            longest = steps;
    }
    return longest;
}
