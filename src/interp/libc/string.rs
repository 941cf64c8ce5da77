//! `<string.h>`.

use super::{Arguments, Machine, Origin, Reason, Reply, int, nothing, word};

fn difference(a: &[u8], b: &[u8]) -> i32 {
    let pairs = a.iter().chain([&0]).zip(b.iter().chain([&0]));
    pairs.map(|(&a, &b)| i32::from(a) - i32::from(b)).find(|&difference| difference != 0).unwrap_or(0)
}

impl Machine<'_> {
    pub(super) fn string_function(&mut self, arguments: &Arguments) -> Reply {
        let memory = &mut self.memory;
        let found = |start: u64, position: Option<usize>| word(position.map_or(0, |at| start + at as u64));
        match arguments.name {
            name @ ("memcpy" | "memmove" | "mempcpy") => {
                let [to, from, size] = arguments.ints()?;
                // Assigning a struct to itself copies it in place.
                if name != "memmove" && to != from && to.abs_diff(from) < size {
                    return Err(Reason::Undefined(format!("`{name}` is given ranges that overlap")));
                }
                let bytes = memory.read(from, size)?.to_vec();
                memory.write_bytes(to, &bytes)?;
                word(if name == "mempcpy" { to + size } else { to })
            }
            "memset" => {
                let [to, byte, size] = arguments.ints()?;
                memory.write(to, size)?.fill(byte as u8);
                word(to)
            }
            "bzero" => {
                let [to, size] = arguments.ints()?;
                memory.write(to, size)?.fill(0);
                nothing()
            }
            "memcmp" | "bcmp" => {
                let [a, b, size] = arguments.ints()?;
                int(difference(memory.read(a, size)?, memory.read(b, size)?))
            }
            "memchr" => {
                let [start, wanted, size] = arguments.ints()?;
                let length = memory.scan(start, size, |byte| byte == wanted as u8)?.len();
                found(start, Some(length).filter(|&length| (length as u64) < size))
            }
            "strlen" => int(memory.string(arguments.int()?)?.len()),
            "strnlen" => {
                let [start, limit] = arguments.ints()?;
                int(memory.scan(start, limit, |byte| byte == 0)?.len())
            }
            name @ ("strcmp" | "strcoll" | "strncmp" | "strcasecmp" | "strncasecmp") => {
                let [a, b] = arguments.ints()?;
                let limit = if name.starts_with("strn") { arguments.nth(false, 2)?.bits } else { u64::MAX };
                let fold =
                    |byte: u64| if name.contains("case") { (byte as u8).to_ascii_lowercase() } else { byte as u8 };
                for at in 0..limit {
                    let (a, b) = (fold(memory.load(a + at, 1)?), fold(memory.load(b + at, 1)?));
                    if a != b || a == 0 {
                        return int(difference(&[a], &[b]));
                    }
                }
                int(0)
            }
            name @ ("strcpy" | "stpcpy" | "strcat" | "strncat") => {
                let [to, from] = arguments.ints()?;
                let limit = if name == "strncat" { arguments.nth(false, 2)?.bits } else { u64::MAX };
                let bytes = [memory.scan(from, limit, |byte| byte == 0)?, b"\0"].concat();
                let start = if name.ends_with("cat") { to + memory.string(to)?.len() as u64 } else { to };
                memory.write_bytes(start, &bytes)?;
                word(if name == "stpcpy" { to + bytes.len() as u64 - 1 } else { to })
            }
            "strncpy" => {
                let [to, from, size] = arguments.ints()?;
                let bytes = memory.scan(from, size, |byte| byte == 0)?.to_vec();
                memory.write(to, size)?.fill(0);
                memory.write_bytes(to, &bytes).and(word(to))
            }
            name @ ("strdup" | "strndup") => {
                let limit = if name == "strndup" { arguments.nth(false, 1)?.bits } else { u64::MAX };
                let bytes = [memory.scan(arguments.int()?, limit, |byte| byte == 0)?, b"\0"].concat();
                word(memory.insert(bytes, 0, Origin::Heap))
            }
            name @ ("strchr" | "strrchr") => {
                let [start, wanted] = arguments.ints()?;
                let mut bytes = memory.read(start, memory.string(start)?.len() as u64 + 1)?.iter();
                let matches = |&byte: &u8| byte == wanted as u8;
                found(start, if name == "strchr" { bytes.position(matches) } else { bytes.rposition(matches) })
            }
            name @ ("strstr" | "strspn" | "strcspn" | "strpbrk") => {
                let [start, other] = arguments.ints()?;
                let (text, other) = (memory.string(start)?, memory.string(other)?);
                let stop = || text.iter().position(|byte| other.contains(byte) != (name == "strspn"));
                match name {
                    "strstr" => found(start, (0..=text.len()).find(|&at| text[at..].starts_with(other))),
                    "strpbrk" => found(start, stop()),
                    _ => int(stop().unwrap_or(text.len())),
                }
            }
            _ => Ok(None),
        }
    }
}
