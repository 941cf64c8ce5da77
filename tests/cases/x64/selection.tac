# Operations that become one instruction.
# flags: -O0
# call: count [1,2,3] 2 => p = [1, 2, 8]
# asm: *4], 5
# call: bits 12 10 => 10
# asm: andn
# asm: blsr
# call: both 17 5 => 5
# call: carry -1 2 7 => 8
# call: carry 1 2 7 => 7
# asm: adc
# not-asm: cmp
# call: late [1] => 3;p = [2]

func @count(p: ptr i32, i: i64) {
  offset = shl i, 2
  q = add p, offset
  old: i32 = load q
  new = add old, 5
  store q, new
  return
}

func @bits(a: i32, b: i32) -> i32 {
  others = not a
  only = and others, b
  less = add a, -1
  rest = and a, less
  all = or only, rest
  return all
}

func @both(a: i32, b: i32) -> i32 {
  quotient = sdiv a, b
  remainder = srem a, b
  sum = add quotient, remainder
  return sum
}

func @carry(a: i64, b: i64, high: i64) -> i64 {
  low = add a, b
  wrapped = ult low, a
  one: i64 = zext wrapped
  sum = add high, one
  return sum
}

# A load does not move past a store to reach its use.
func @late(p: ptr i32) -> i32 {
  old: i32 = load p
  two: i32 = 2
  store p, two
  sum = add old, two
  return sum
}
