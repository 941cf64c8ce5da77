// Types that cover System V's ways of passing a value. Each has the members `a` and `c`.
#include <stdarg.h>

typedef struct { char a, b, c; } bytes;
typedef struct { float a, b, c; } floats;
typedef struct { float a; int c; } mixed;
typedef struct { double a; long c; } real_whole;
typedef struct { short a; double c; } whole_real;
typedef struct { long a, c; } wholes;
typedef struct { double a, c; } reals;
typedef struct { long a, b, c; } large;
typedef struct { int a : 7; float b; unsigned c : 20; } fields;
typedef struct { union { float a; int b; }; float c; } overlaid;
typedef struct __attribute__((packed)) { char a; long c; } unaligned;
typedef struct { _Alignas(16) long a; long b, c; } spaced;

#define TYPES(X) X(bytes) X(floats) X(mixed) X(real_whole) X(whole_real) X(wholes) X(reals) X(large) X(fields) \
    X(overlaid) X(unaligned) X(spaced)

// `crowded` leaves one register of each class, which a struct may not fit but a later scalar does.
#define DECLARE(T) \
    T swap_##T(T); \
    double crowded_##T(int, int, int, int, int, double, double, double, double, double, double, double, T, long, float); \
    double variadic_##T(int count, ...);
TYPES(DECLARE)

__int128 wide(int, int, int, int, int, __int128, long, __int128);
signed char narrow(_Bool, signed char, unsigned short);
double forwarded(int count, va_list);
