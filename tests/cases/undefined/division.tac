# undefined: division by zero
func @main() -> i32 {
  x: i32 = 0
  y = sdiv 1, x
  return y
}
