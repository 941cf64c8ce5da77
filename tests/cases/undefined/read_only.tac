# undefined: a write of 1 byte to `text`, which is read-only
const @text = "abc"
func @main() -> i32 {
  p = address @text
  store p, 1:i8
  return 0
}
