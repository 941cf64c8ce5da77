// Layout, bit-fields and copies of structs and unions.
#include <stdalign.h>
#include <stddef.h>
#include <stdio.h>

struct bits { char tag; int small : 3; unsigned wide : 30; int : 0; _Bool flag : 1; long long huge : 63; };
struct __attribute__((packed)) tight { char tag; unsigned odd : 5; unsigned long long across : 64; int whole; };
#pragma pack(push, 2)
struct capped { char tag; long value; };
#pragma pack(pop)
struct spaced { char tag; alignas(32) char far; };
struct large { int values[50]; };
enum __attribute__((packed)) little { LOW = -1, HIGH = 100 };
_Static_assert(sizeof(enum little) == 1, "packed enumerations shrink");

static struct large doubled(struct large large) {
    large.values[49] *= 2;
    return large;
}

int main(void) {
    printf("%zu %zu %zu %zu\n", sizeof(struct bits), sizeof(struct tight), sizeof(struct capped), sizeof(struct spaced));
    printf("%zu %zu\n", offsetof(struct tight, whole), alignof(struct capped));
    struct bits bits = {'t', -3, 1 << 29, 1, -5};
    int assigned = bits.small = 12;
    bits.wide *= 3;
    int old = bits.small++;
    printf("%d %d %d %u %d %lld %d\n", assigned, old, bits.small, bits.wide, bits.flag, (long long)bits.huge, bits.wide > -1);
    struct tight tight = {1, 31, 0xfedcba9876543210, -1};
    tight.across ^= 0xf00000000000000f;
    printf("%d %llx %d\n", tight.odd, tight.across, tight.whole);
    struct { unsigned long a : 40; long b : 48; } wide = {1L << 39, -2};
    printf("%lx %lx %ld %d\n", (long)(wide.a * 2 + 1), (long)(-wide.a >> 1), (long)(wide.a / wide.b), ~wide.a + wide.a == -1);
    struct spaced spaced;
    printf("%d\n", (int)((size_t)&spaced.far % 32));
    struct large first = {{[49] = 21}}, second;
    volatile struct large third = second = doubled(first);
    printf("%d %d %d\n", first.values[49], doubled(second).values[49], third.values[49]);
    union { float real; unsigned bits; } pun = {1.5f};
    printf("%x\n", pun.bits);
}
