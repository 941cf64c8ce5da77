# undefined: memory is freed twice
func @main() -> i32 {
  p: i64 = call @malloc(4)
  call @free(p)
  call @free(p)
  return 0
}
