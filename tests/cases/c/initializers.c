// Designators, elided braces, strings, ranges and compound literals, for both static and automatic objects.
#include <stddef.h>
#include <stdio.h>

struct point { short x, y; };
struct shape {
    char name[6];
    struct point corners[2];
    union { int id; unsigned char bytes[4]; };
    unsigned kind : 3, : 2, weight : 11;
};

#define SHAPES {                                                \
    "box", 1, 2, 3, 4, 5, 6, 7,                                 \
    [2] = {.corners[1].y = 8, {9}, .name = {"eleven"}},         \
    [1].bytes[1] = 10, 11, [1].weight = 2047,                   \
    [3 ... 4].corners = {{1, 1}, {2}}, [4].corners = {[1] = {3}}}

static struct shape shapes[] = SHAPES;
static short *inner = &shapes[2].corners[1].y;
static const char *words[] = {"one", "two" + 1, shapes[0].name};
static int *literal = (int[]){1, 2, 3} + 2;
static struct { int count; long items[]; } flexible = {2, {40, 2}};
static char padding[offsetof(struct shape, corners[1].y)];
int tentative[], tentative[3];

static void dump(const struct shape *shape, size_t count) {
    for (; count--; shape++)
        printf("%.6s %d %d %d %d %x %d %d\n", shape->name, shape->corners->x, shape->corners->y, shape->corners[1].x,
               shape->corners[1].y, shape->id, shape->kind, shape->weight);
}

int main(int argc, char **argv) {
    struct shape local[] = SHAPES;
    dump(shapes, sizeof shapes / sizeof *shapes);
    dump(local, sizeof local / sizeof *local);
    struct point point = {.y = argc};
    dump(&(struct shape){.corners = {point, point}, .kind = argc + 8}, 1);
    long sparse[40] = {[20] = argc, 5};
    printf("%d %s %s %d %ld %zu\n", *inner, words[1], words[2], *literal, flexible.items[0], sizeof padding);
    printf("%ld %ld %ld %zu %zu\n", sparse[0], sparse[21], sparse[39], sizeof tentative, sizeof u"a\U0001F600");
}
