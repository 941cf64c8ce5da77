//! Names for the parts of a function, as near to the source's own as they can be.

use crate::analysis::flow::Point;
use crate::ir::{BlockId, Function, Loc, Op, Operand, Place, Symbol, Type, Var};
use crate::tac::Printer;

pub struct Words<'f> {
    pub function: &'f Function,
    pub symbols: &'f [Symbol],
    printer: Printer<'f>,
}

impl<'f> Words<'f> {
    pub fn new(function: &'f Function, symbols: &'f [Symbol]) -> Words<'f> {
        Words { function, symbols, printer: Printer::new(function, symbols) }
    }

    pub fn is_named(&self, var: Var) -> bool {
        self.function.vars[var].name.is_some()
    }

    pub fn var(&self, var: Var) -> &str {
        self.printer.names.var(var)
    }

    pub fn operand(&self, operand: Operand) -> String {
        self.printer.operand(operand, Some(self.function.type_of(operand)))
    }

    pub fn block(&self, block: BlockId) -> &str {
        self.printer.names.block(block)
    }

    pub fn blocks(&self, blocks: impl IntoIterator<Item = BlockId>) -> Vec<String> {
        blocks.into_iter().map(|block| self.block(block).to_owned()).collect()
    }

    pub fn place(&self, place: Place) -> String {
        match place {
            Place::Symbol(symbol) => self.symbols[symbol.index()].name.clone(),
            Place::Slot(slot) => self.printer.names.slot(slot).to_owned(),
            Place::Table(table) => format!("%t{}", table.0),
        }
    }

    /// The statement as `.tac`.
    pub fn statement(&self, point: Point) -> String {
        let block = &self.function.blocks[point.block];
        let inst = block.insts.get(point.index);
        inst.map_or_else(|| self.printer.terminator(&block.terminator), |inst| self.printer.inst(inst))
    }

    pub fn loc(&self, point: Point) -> Loc {
        let block = &self.function.blocks[point.block];
        block.insts.get(point.index).map_or(block.terminator.loc, |inst| inst.loc)
    }

    /// The first and the last source line of a block, such as `4-6`.
    pub fn lines(&self, block: BlockId) -> Option<String> {
        let lines = || Point::all_in(self.function, block).map(|point| self.loc(point).line).filter(|&line| line != 0);
        let (first, last) = lines().min().zip(lines().max())?;
        Some(if first == last { first.to_string() } else { format!("{first}-{last}") })
    }
}

/// An operation as C would write it. Its operands must be bracketed already.
pub fn infix(op: Op, ty: Type, operands: &[String]) -> String {
    match (op, operands, sign(op)) {
        (_, [left, right], Some(sign)) => format!("{left} {sign} {right}"),
        (Op::Neg | Op::FNeg, [operand], _) => format!("-{operand}"),
        (Op::Not, [operand], _) => format!("{}{operand}", if ty == Type::I1 { '!' } else { '~' }),
        (_, [operand], _) if op.states_type() => format!("({ty}){operand}"),
        _ => format!("{}({})", op.name(), operands.join(", ")),
    }
}

/// Puts brackets round anything but a single word.
pub fn bracketed(text: String) -> String {
    if text.contains(' ') { format!("({text})") } else { text }
}

fn sign(op: Op) -> Option<&'static str> {
    use Op::*;
    Some(match op {
        Add | FAdd => "+",
        Sub | FSub => "-",
        Mul | FMul => "*",
        SDiv | UDiv | FDiv => "/",
        SRem | URem => "%",
        And => "&",
        Or => "|",
        Xor => "^",
        Shl => "<<",
        LShr | AShr => ">>",
        Eq | FEq => "==",
        Ne | FNe => "!=",
        Slt | Ult | FLt => "<",
        Sle | Ule | FLe => "<=",
        _ => return None,
    })
}
