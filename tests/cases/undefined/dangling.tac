# undefined: `local` after its lifetime has ended
func @escape() -> i64 {
  slot local 4 align 4
  p = address local
  return p
}
func @main() -> i32 {
  p = call @escape()
  x: i32 = load p
  return x
}
