//! `<ctype.h>`, in the C locale.

use super::{Arguments, Machine, Origin, Reply, int, word};

type Membership = fn(&u8) -> bool;

/// A class of characters in the C locale, at the position of its bit in glibc's table.
const CLASSES: [(&str, Membership); 12] = [
    ("isupper", u8::is_ascii_uppercase),
    ("islower", u8::is_ascii_lowercase),
    ("isalpha", u8::is_ascii_alphabetic),
    ("isdigit", u8::is_ascii_digit),
    ("isxdigit", u8::is_ascii_hexdigit),
    ("isspace", |c| matches!(c, b' ' | b'\t'..=b'\r')),
    ("isprint", |c| matches!(c, b' '..=b'~')),
    ("isgraph", u8::is_ascii_graphic),
    ("isblank", |c| matches!(c, b' ' | b'\t')),
    ("iscntrl", u8::is_ascii_control),
    ("ispunct", u8::is_ascii_punctuation),
    ("isalnum", u8::is_ascii_alphanumeric),
];

fn classes(character: i32) -> u16 {
    let holds = |test: fn(&u8) -> bool| u8::try_from(character).is_ok_and(|c| test(&c));
    CLASSES.iter().enumerate().map(|(bit, &(_, test))| u16::from(holds(test)) << bit).sum::<u16>().swap_bytes()
}

fn with_case(character: i32, convert: fn(&u8) -> u8) -> i32 {
    u8::try_from(character).map_or(character, |c| convert(&c).into())
}

impl Machine<'_> {
    pub(super) fn ctype_function(&mut self, arguments: &Arguments) -> Reply {
        match arguments.name {
            "toupper" => int(with_case(arguments.int()? as i32, u8::to_ascii_uppercase)),
            "tolower" => int(with_case(arguments.int()? as i32, u8::to_ascii_lowercase)),
            "__ctype_b_loc" => self.character_table("classes", |c| classes(c).to_le_bytes()),
            "__ctype_toupper_loc" => {
                self.character_table("upper", |c| with_case(c, u8::to_ascii_uppercase).to_le_bytes())
            }
            "__ctype_tolower_loc" => {
                self.character_table("lower", |c| with_case(c, u8::to_ascii_lowercase).to_le_bytes())
            }
            name => match CLASSES.iter().position(|&(class, _)| class == name) {
                Some(bit) => int(classes(arguments.int()? as i32) & (1u16 << bit).swap_bytes()),
                None => Ok(None),
            },
        }
    }

    /// The address of a pointer to entry 0 of a table that runs from -128 to 255, as glibc's macros expect.
    fn character_table<const N: usize>(&mut self, name: &'static str, entry: impl Fn(i32) -> [u8; N]) -> Reply {
        word(*self.library.statics.entry(name).or_insert_with(|| {
            let table = self.memory.insert((-128..256).flat_map(entry).collect(), 0, Origin::Table);
            self.memory.insert((table + 128 * N as u64).to_le_bytes().to_vec(), 0, Origin::Table)
        }))
    }
}
