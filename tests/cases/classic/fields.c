// A store to one field of an array's element leaves the other fields of every element alone.
// call: push [1,2,3,4,5,6] 0 1 => 12; numbers = [1, 2, 9, 4, 5, 6]
// count: load <= 2
struct body { int x, mass, speed; };

int push(int *numbers, int i, int j) {
    struct body *bodies = (struct body *)numbers;
    bodies[i].speed += bodies[j].mass + 1;
    return bodies[j].mass + 7;
}
