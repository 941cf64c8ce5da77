//! The `loopsat` command.

fn main() -> std::process::ExitCode {
    loopsat::internal::main()
}
