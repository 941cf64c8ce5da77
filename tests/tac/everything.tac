tac 1
# Every construct of the text form.
extern func @puts
extern weak data @optional
internal const @text align 1 = "a\"b\\\n\xff\0"
hidden data @mixed align 8 = i16 1 -2, zero 4, @text + 1, @mixed -8, f64 -0.0 1e-7, zero 100
protected data @"odd name" = zero 0

func @sum(p: ptr i32 restrict, n: i64, narrow: i32 as u8, object: byval 24 align 8) -> i32 noinline {
  s: i32 = 0
  jump head(0)
head(i: i64): loop leftover times 4
  more = sgt n, i
  branch more, body, done
body:
  offset = shl.strict i, 2
  q = add p, offset
  x: i32 = load.volatile q
  s = add s, x
  i.1 = add i, 1
  jump head(i.1)
done: cold
  return s
}

internal func @floats(...) -> f32, f64 alwaysinline {
  var unset: f32
  slot list 24 align 8
  table bytes = i8 1 2 3, zero 29
  p = address list
  vastart p
  a: f32 = select 1, nan, 0x7fa00001
  b = fadd -inf, -0.0
  c = fmul a, unset
  t = address bytes
  v: i32x8 = peek t
  m = slt v, 3
  w: f32x8 = maskedload t, m
  maskedstore p, w, m
  e = lane v, 7
  top = stacksave
  r = alloca 64
  prefetch r
  store r, 200:i8
  stackrestore top
  f = address @sum
  k: i32 = call f(p, 0, 1:i32, p byval 24 align 8)
  l = call @sum(p, 0, 1, p byval 24 align 8)
  call @printf(p, k, 2.5, ...)
  switch e, -1 -> one, 7 -> two(c), else never
one:
  jump two(1.5)
two(%0: f32):
  return %0, b
never:
  unreachable
}
