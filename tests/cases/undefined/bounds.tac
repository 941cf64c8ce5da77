# undefined: a read of 4 bytes out of bounds, at offset 6 of `cells` of 8 bytes
func @main() -> i32 {
  slot cells 8 align 4
  p = address cells
  q = add p, 6
  x: i32 = load q
  return x
}
