// A cell at a computed address is changed in place, though its load and its store each have a copy of the address.
// asm: add dword ptr [
// call: count [0,0,0] [2,0,2,2,1] 5 => counts = [1, 1, 3]
void count(int *counts, const unsigned char *values, int n) {
    for (int i = 0; i < n; i++)
        counts[values[i]]++;
}
