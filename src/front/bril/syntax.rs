//! A Bril program as it is written.

use std::fmt;

use crate::ir::Loc;

#[derive(Clone, Debug, Default)]
pub struct Program {
    pub functions: Vec<Function>,
}

#[derive(Clone, Debug, Default)]
pub struct Function {
    pub name: String,
    pub params: Vec<(String, Type)>,
    pub result: Option<Type>,
    pub body: Vec<Item>,
    pub loc: Loc,
}

#[derive(Clone, Debug)]
pub enum Item {
    Label(String, Loc),
    Instruction(Instruction),
}

#[derive(Clone, Debug, Default)]
pub struct Instruction {
    pub op: String,
    pub dest: Option<(String, Type)>,
    pub args: Vec<String>,
    pub funcs: Vec<String>,
    pub labels: Vec<String>,
    pub value: Option<Literal>,
    pub loc: Loc,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Literal {
    Int(i64),
    Bool(bool),
    Float(f64),
    Char(char),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Base {
    Int,
    Bool,
    Float,
    Char,
}

/// A base type inside `depth` levels of `ptr`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Type {
    base: Base,
    depth: u8,
}

impl Type {
    pub const INT: Type = Type { base: Base::Int, depth: 0 };
    pub const BOOL: Type = Type { base: Base::Bool, depth: 0 };
    pub const FLOAT: Type = Type { base: Base::Float, depth: 0 };
    pub const CHAR: Type = Type { base: Base::Char, depth: 0 };

    /// The base type `name`, inside `depth` levels of `ptr`.
    pub fn named(name: &str, depth: usize) -> Result<Type, String> {
        let base = [Type::INT, Type::BOOL, Type::FLOAT, Type::CHAR].into_iter().find(|ty| ty.to_string() == name);
        let base =
            base.ok_or_else(|| format!("unknown type `{name}`; the types are int, bool, float, char and ptr"))?;
        let depth = depth.try_into().map_err(|_| format!("`ptr` is nested over the limit of {}", u8::MAX))?;
        Ok(Type { depth, ..base })
    }

    pub fn pointee(self) -> Option<Type> {
        self.depth.checked_sub(1).map(|depth| Type { depth, ..self })
    }

    pub fn is_pointer(self) -> bool {
        self.depth > 0
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.pointee() {
            Some(pointee) => write!(out, "ptr<{pointee}>"),
            None => out.write_str(["int", "bool", "float", "char"][self.base as usize]),
        }
    }
}

impl Function {
    pub fn instructions(&self) -> impl Iterator<Item = &Instruction> {
        self.body.iter().filter_map(|item| if let Item::Instruction(inst) = item { Some(inst) } else { None })
    }
}
