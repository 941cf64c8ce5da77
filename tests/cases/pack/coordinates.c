// The coordinates of a struct share a vector, and a lane that is needed as a scalar is taken from it.
// fires: pack
// asm: vsubpd
// asm: vmulps
#include <stdio.h>

struct point { double x, y, dx, dy; };
struct pixel { float r, g, b, a; };

__attribute__((noinline)) double pull(struct point *points, const int *from, int n) {
    double total = 0;
    for (int i = 0; i < n; i++) {
        struct point *p = &points[i], *q = &points[from[i]];
        double x = p->x - q->x, y = p->y - q->y;
        double length = x * x + y * y + 1;
        total += length;
        p->dx += x / length;
        p->dy = y / length + p->dy;
    }
    return total;
}

__attribute__((noinline)) void fade(struct pixel *pixels, const int *which, int n, float by) {
    for (int i = 0; i < n; i++) {
        struct pixel *p = pixels + which[i];
        p->a *= by;
        p->r *= by;
        p->g = by * p->g;
        p->b *= 0.3f;
    }
}

int main(void) {
    struct point points[] = {{1, 2, 3, 4}, {-5, .6, 7, 8}, {9, 10, .11, 12}};
    struct pixel pixels[] = {{1, 2, 3, 4}, {.5f, .6f, .7f, .8f}, {9, 8, 7, 6}};
    int order[] = {2, 1, 1};
    printf("%a\n", pull(points, order, 3));
    fade(pixels, order, 3, 0.7f);
    for (int i = 0; i < 3; i++)
        printf("%a %a %a %a %a %a\n", points[i].dx, points[i].dy, pixels[i].r, pixels[i].g, pixels[i].b, pixels[i].a);
}
