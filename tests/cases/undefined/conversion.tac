# undefined: out of range for a conversion to i32
func @main() -> i32 {
  x = 1e10
  y: i32 = fptosi.strict x
  return y
}
