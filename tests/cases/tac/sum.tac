# A loop over an array, and a variadic call.
# call: sum [1,2,3,-4] 4 => 2
# call: sum [] 0 => 0
# output: 60
const @format = "%d\n\0"
data @numbers = i32 10 20 30

func @sum(p: ptr i32, n: i64) -> i32 {
  s: i32 = 0
  i = 0
head:
  more = slt i, n
  branch more, body, done
body:
  offset = shl i, 2
  q = add p, offset
  x: i32 = load q
  s = add s, x
  i = add i, 1
  jump head
done:
  return s
}

func @main() -> i32 {
  p = address @numbers
  s = call @sum(p, 3)
  format = address @format
  call @printf(format, s, ...)
  return 0
}
