# undefined: signed overflow in `add 2147483647, 1` of type i32
func @main() -> i32 {
  x: i32 = 2147483647
  y = add.strict x, 1
  return y
}
