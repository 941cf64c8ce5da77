// The upper half of a product is one instruction, and a product modulo a word needs no call.
// call: high 18446744073709551615 4 => 3
// call: modulo 9223372036854775807 9223372036854775807 1000000007 => 737564071
// ir: umulh
// not-ir: call
unsigned long high(unsigned long a, unsigned long b) { return (unsigned __int128)a * b >> 64; }
unsigned long modulo(unsigned long a, unsigned long b, unsigned long m) { return (unsigned __int128)a * b % m; }
