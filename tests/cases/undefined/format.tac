# undefined: a format has too few arguments
const @format = "%d\0"
func @main() -> i32 {
  p = address @format
  call @printf(p, ...)
  return 0
}
