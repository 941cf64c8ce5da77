# undefined: control reaches an unreachable point
func @main() -> i32 {
  unreachable
}
