// A pointer that may lead to a constant does not surely lead to its only other target.
// call: pick 1 => 7
// call: pick 0 => 1
static const int seven = 7;

int pick(int constant) {
    int local;
    const int *pointer = constant ? &seven : &local;
    local = 1;
    return *pointer;
}
