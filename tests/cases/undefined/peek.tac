# undefined: crosses into another page
func @main() -> i32 {
  slot cells 8 align 4
  p = address cells
  v: i32x8 = peek p
  x = lane v, 0
  return x
}
