# undefined: through a null pointer
func @main() -> i32 {
  x: i32 = load 0
  return x
}
