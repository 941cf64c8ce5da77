# undefined: a shift of an i32 by 32
func @main() -> i32 {
  x: i32 = 1
  y = shl.strict x, 32
  return y
}
