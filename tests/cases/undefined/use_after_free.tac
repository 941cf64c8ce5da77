# undefined: an allocation that has been freed
func @main() -> i32 {
  p: i64 = call @malloc(4)
  call @free(p)
  x: i32 = load p
  return x
}
