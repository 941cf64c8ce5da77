// Value numbering: equal values are computed once, whatever they are called.
// call: repeated 1 2 3 => 48
// call: copied 1 2 => 9
// count: add == 4

// Three additions remain: c has the value that b had first.
int repeated(int x, int y, int z) {
    int a = x + y;
    int b = a + z;
    b = b + y;
    int c = a + z;
    return b * c;
}

// One remains: a is x.
int copied(int x, int y) {
    int a = x;
    int b = x + y;
    int c = a + y;
    return b * c;
}
