//! A conversation with z3, in SMT-LIB.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use crate::diagnostic::Diagnostic;

const PROGRAM: &str = "z3";
const END: &str = "end-of-answer";

pub struct Solver {
    process: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

impl Solver {
    /// The work allowed for one question, unless the user asks for more.
    pub const USUAL_LIMIT: u64 = 2_000_000;

    /// `None` if z3 is not on the path. `limit` is in z3's own units of work, so a verdict does not depend on the clock.
    pub fn start(limit: u64) -> Result<Option<Solver>, Diagnostic> {
        let mut command = Command::new(PROGRAM);
        let mut process =
            match command.arg("-in").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn() {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
                process => process.map_err(failure)?,
            };
        let (input, output) = process.stdin.take().zip(process.stdout.take()).expect("both were piped");
        let mut solver = Solver { process, input, output: BufReader::new(output) };
        solver.ask(&format!("(set-option :rlimit {})", limit.min(u32::MAX.into())))?;
        Ok(Some(solver))
    }

    /// Sends commands, and gives what they print.
    pub fn ask(&mut self, commands: &str) -> Result<String, Diagnostic> {
        self.input.write_all(format!("{commands}\n(echo \"{END}\")\n").as_bytes()).map_err(failure)?;
        let mut answer = String::new();
        loop {
            let mut line = String::new();
            match self.output.read_line(&mut line).map_err(failure)? {
                0 => return Err(failure(io::ErrorKind::UnexpectedEof.into())),
                _ if line.contains(END) => return Ok(answer.trim().to_owned()),
                _ => answer += &line,
            }
        }
    }

    /// The value of a bit-vector term in the last model.
    pub fn value(&mut self, term: &str) -> Result<Option<u64>, Diagnostic> {
        let answer = self.ask(&format!("(get-value ({term}))"))?;
        let digits = answer.rsplit('#').next().unwrap_or_default().trim_end_matches(')');
        Ok(match digits.split_at_checked(1) {
            Some(("x", digits)) => u64::from_str_radix(digits, 16).ok(),
            Some(("b", digits)) => u64::from_str_radix(digits, 2).ok(),
            _ => None,
        })
    }
}

fn failure(error: io::Error) -> Diagnostic {
    Diagnostic::error(format!("cannot talk to {PROGRAM}: {error}")).with_help("--no-solver only tests the rules")
}

impl Drop for Solver {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
