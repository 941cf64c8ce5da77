# What a Bril program needs at run time. It prints and reads values as the reference interpreter does.
tac 1

extern func @malloc
extern func @free
extern data @stderr

internal const @bril.int = "%ld%c\0"
internal const @bril.string = "%s%c\0"
internal const @bril.fixed = "%.*f\0"
internal const @bril.exponent = "%.*e\0"
internal const @bril.true = "true\0"
internal const @bril.false = "false\0"
internal const @bril.nan = "NaN\0"
internal const @bril.infinity = "-Infinity\0"
internal const @bril.bad.count = "error: cannot allocate %ld values\n\0"
internal const @bril.bad.char = "error: %ld is not the code of a character\n\0"
internal const @bril.bad.arguments = "error: wrong number of arguments: @main takes %ld\n\0"
internal const @bril.bad.argument = "error: the argument `%s` does not have the type that @main declares\n\0"

internal func @bril.fail(format: ptr, detail: i64, status: i32) noinline {
  call @fflush(0)
  place = address @stderr
  stream: ptr = load place
  call @fprintf(stream, format, detail, ...)
  call @exit(status)
  unreachable
}

internal func @bril.check.count(count: i64) noinline {
  less = sub count, 1
  fits = ult less, 0x10000000000
  branch fits, done, bad
bad: cold
  format = address @bril.bad.count
  call @bril.fail(format, count, 1)
  unreachable
done:
  return
}

internal func @bril.int2char(code: i64) -> i64 {
  plane = and code, -0x800
  whole = ne plane, 0xd800
  small = ule code, 0x10ffff
  valid = and whole, small
  branch valid, done, bad
bad: cold
  format = address @bril.bad.char
  call @bril.fail(format, code, 1)
  unreachable
done:
  return code
}

# Each of these prints a value, and then the byte `after`.

internal func @bril.print.int(value: i64, after: i64) noinline {
  format = address @bril.int
  call @printf(format, value, after, ...)
  return
}

internal func @bril.print.string(text: ptr, after: i64) noinline {
  format = address @bril.string
  call @printf(format, text, after, ...)
  return
}

internal func @bril.print.bool(value: i64, after: i64) noinline {
  holds = ne value, 0
  yes = address @bril.true
  no = address @bril.false
  text = select holds, yes, no
  call @bril.print.string(text, after)
  return
}

internal func @bril.print.char(code: i64, after: i64) noinline {
  call @bril.encode(code, 0x80, 0)
  call @putchar(after)
  return
}

# UTF-8. A first byte has the bits of `mark`, and room for a value below `limit`.
internal func @bril.encode(code: i64, limit: i64, mark: i64) noinline {
  fits = ult code, limit
  branch fits, first, more
first:
  byte = or mark, code
  call @putchar(byte)
  return
more:
  limit = lshr limit, 1
  limit = umin limit, 0x20
  mark = lshr mark, 1
  mark = or mark, 0xc0
  upper = lshr code, 6
  call @bril.encode(upper, limit, mark)
  byte = and code, 0x3f
  byte = or byte, 0x80
  call @putchar(byte)
  return
}

internal func @bril.print.float(value: f64, after: i64) noinline {
  slot digits 64 align 1
  slot longer 96 align 1
  text = address @bril.nan
  unordered = fne value, value
  branch unordered, show, number
number:
  size = fabs value
  positive = flt 0.0, value
  sign: i64 = zext positive
  text = address @bril.infinity
  text = add text, sign
  infinite = feq size, inf
  branch infinite, show, finite
finite:
  # The bounds within which the rounded logarithm lies strictly between -10 and 10.
  large = fge size, 9999999999.99998
  small = fle size, 1.000000000000002e-10
  nonzero = fne size, 0.0
  small = and small, nonzero
  extreme = or large, small
  exponent = address @bril.exponent
  fixed = address @bril.fixed
  format = select extreme, exponent, fixed
  text = address digits
  exact = address longer
  call @snprintf(text, 64, format, 17:i32, value, ...)
  call @snprintf(exact, 96, format, 47:i32, value, ...)
  # The C library rounds a tie to even, and JavaScript rounds it up.
  point: ptr = call @strchr(text, 46:i32)
  last = add point, 17
  offset = sub last, text
  twin = add exact, offset
  next = add twin, 1
  digit: i8 = load last
  unrounded: i8 = load twin
  dropped: i8 = load next
  down = eq digit, unrounded
  half = eq dropped, 53
  tie = and down, half
  carry: i8 = zext tie
  digit = add digit, carry
  store last, digit
  jump show
show:
  call @bril.print.string(text, after)
  return
}

# The arguments of `@main`.

internal func @bril.check.arguments(argc: i32, wanted: i32) noinline {
  given = sub argc, 1
  right = eq given, wanted
  branch right, done, bad
bad: cold
  format = address @bril.bad.arguments
  detail: i64 = sext wanted
  call @bril.fail(format, detail, 2)
  unreachable
done:
  return
}

# Refuses `text` unless it has something before `end` and nothing after.
internal func @bril.check.read(text: ptr, end: ptr) noinline {
  rest: i8 = load end
  all = eq rest, 0
  some = ne end, text
  right = and all, some
  branch right, done, bad
bad: cold
  format = address @bril.bad.argument
  call @bril.fail(format, text, 2)
  unreachable
done:
  return
}

internal func @bril.read.int(text: ptr) -> i64 noinline {
  slot stop 8 align 8
  place = address stop
  value: i64 = call @strtoll(text, place, 10:i32)
  end: ptr = load place
  call @bril.check.read(text, end)
  return value
}

internal func @bril.read.float(text: ptr) -> f64 noinline {
  slot stop 8 align 8
  place = address stop
  value: f64 = call @strtod(text, place)
  end: ptr = load place
  call @bril.check.read(text, end)
  return value
}

internal func @bril.read.bool(text: ptr) -> i64 noinline {
  word = address @bril.true
  order: i32 = call @strcmp(text, word)
  other = ne order, 0
  branch other, not_true, is_true
is_true:
  return 1
not_true:
  word = address @bril.false
  order = call @strcmp(text, word)
  other = ne order, 0
  branch other, bad, is_false
bad: cold
  call @bril.check.read(text, text)
  unreachable
is_false:
  return 0
}

internal func @bril.read.char(text: ptr) -> i64 noinline {
  first: i8 = load text
  inverse = not first
  ones = clz inverse
  mask = lshr 0x7f, ones
  bits = and first, mask
  code: i64 = zext bits
  length: i64 = zext ones
  present = ne first, 0
  least: i64 = zext present
  length = umax length, least
  found: i64 = call @strlen(text)
  whole = eq found, length
  length = select whole, length, 0
  end = add text, length
  call @bril.check.read(text, end)
  code = call @bril.decode(text, code)
  return code
}

# Shifts the bytes that follow `text` into `code`.
internal func @bril.decode(text: ptr, code: i64) -> i64 noinline {
  text = add text, 1
  byte: i8 = load text
  more = ne byte, 0
  branch more, next, done
next:
  byte = and byte, 0x3f
  bits: i64 = zext byte
  code = shl code, 6
  code = or code, bits
  code = call @bril.decode(text, code)
  jump done
done:
  return code
}
