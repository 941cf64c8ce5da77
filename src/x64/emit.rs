//! Turns allocated blocks into bytes, with the shortest jumps that reach and with loops aligned.

use std::ops::Range;

use super::encode::{Encoder, Reference};
use super::form::{self, Cond};
use super::frame::{Frame, Unwind};
use super::mir::{Action, Anchor, Function, Inst, Rm};
use super::nesting::Nesting;
use crate::ir::{Loc, Role, Type};

/// Code is fetched in lines of this size.
const LINE: usize = 64;
/// A loop with more lines than this does not notice one more.
const SMALL_LOOP: usize = 4;
/// After so many rounds of lengthening jumps, all that are near their limit are lengthened.
const PATIENCE: usize = 8;

/// The machine code of one function. Offsets are from its start.
#[derive(Default)]
pub struct Code {
    pub bytes: Vec<u8>,
    pub align: usize,
    pub references: Vec<Reference>,
    pub unwind: Vec<(usize, Unwind)>,
    /// Where the code of each block and source location starts. Padding goes with the block before it.
    pub sources: Vec<(usize, (usize, Loc))>,
    /// Where each entry leads.
    pub jump_tables: Vec<Vec<usize>>,
}

struct Jump {
    cond: Option<Cond>,
    /// An index into the pieces.
    target: usize,
    long: bool,
}

impl Jump {
    fn size(&self) -> usize {
        if self.long { 5 + usize::from(self.cond.is_some()) } else { 2 }
    }
}

/// A block, whose offsets are from its own start.
#[derive(Default)]
struct Piece {
    source: usize,
    frameless: bool,
    encoder: Encoder,
    unwind: Vec<(usize, Unwind)>,
    locs: Vec<(usize, Loc)>,
    jumps: Vec<Jump>,
    /// The pieces of the loop that starts here, if it is worth aligning.
    heads: Option<Range<usize>>,
}

pub fn emit(function: &Function, nesting: &Nesting, order: &[usize], frame: &Frame) -> Code {
    let mut positions = vec![usize::MAX; function.blocks.len()];
    order.iter().enumerate().for_each(|(position, &block)| positions[block] = position);
    let mut pieces: Vec<Piece> = Vec::with_capacity(order.len());
    for (position, block) in order.iter().map(|&block| &function.blocks[block]).enumerate() {
        let mut piece = Piece { source: block.position, frameless: block.frameless, ..Piece::default() };
        block.insts.iter().for_each(|inst| piece.inst(inst, frame));
        let target = |index: usize| positions[block.successors[index]];
        let jumps = match block.exit() {
            Action::Jump => vec![(None, target(0))],
            // The conditional jump is the one that goes back, or that is not to the next block.
            Action::Branch(cond) if target(0) == position + 1 || (target(1) <= position && target(0) > position) => {
                vec![(Some(cond.negated()), target(1)), (None, target(0))]
            }
            Action::Branch(cond) => vec![(Some(cond), target(0)), (None, target(1))],
            _ => Vec::new(),
        };
        let taken = jumps.into_iter().filter(|&(_, target)| target != position + 1);
        piece.jumps = taken.map(|(cond, target)| Jump { cond, target, long: false }).collect();
        pieces.push(piece);
    }
    let mut extents: Vec<Option<Range<usize>>> = vec![None; nesting.loops.len()];
    for (position, block) in order.iter().map(|&block| &function.blocks[block]).enumerate() {
        if let Some(index) = nesting.loop_index(nesting.order[block.position]).filter(|_| !block.cold) {
            extents[index].get_or_insert(position..position).end = position + 1;
        }
    }
    for (enclosing, extent) in nesting.loops.iter().zip(extents) {
        if let Some(extent) = extent.filter(|_| enclosing.innermost && enclosing.mark.role != Role::Leftover) {
            pieces[extent.start].heads = Some(extent.clone());
        }
    }
    let starts = relax(&mut pieces);
    let mut code = join(pieces, &starts);
    let entries = |table: &Vec<usize>| table.iter().map(|&block| starts[positions[block]]).collect();
    code.jump_tables = function.jump_tables.iter().map(entries).collect();
    code
}

impl Piece {
    fn size(&self) -> usize {
        self.encoder.bytes.len() + self.jumps.iter().map(Jump::size).sum::<usize>()
    }

    fn note(&mut self, unwind: Unwind) {
        self.unwind.push((self.encoder.bytes.len(), unwind));
    }

    fn sequence(&mut self, code: Vec<(Inst, Option<Unwind>)>) {
        for (inst, unwind) in code {
            self.encoder.inst(inst.form().expect("it is a plain instruction"), &inst, inst.rm);
            unwind.into_iter().for_each(|unwind| self.note(unwind));
        }
    }

    fn inst(&mut self, inst: &Inst, frame: &Frame) {
        if self.locs.last().is_none_or(|&(_, loc)| loc != inst.loc) {
            self.locs.push((self.encoder.bytes.len(), inst.loc));
        }
        let rm = inst.rm.map(|rm| frame.resolve(rm));
        match inst.action {
            Action::Plain(form) => self.encoder.inst(form, inst, rm),
            Action::Idiom(form) => {
                let vvvv = inst.reg.filter(|_| form.vex);
                self.encoder.inst(form, &Inst { vvvv, ..inst.clone() }, inst.reg.map(Rm::Reg));
            }
            Action::Move => self.inst(&Inst { loc: inst.loc, ..plain_move(inst, frame) }, frame),
            Action::Constant => {
                let to = inst.reg.expect("a constant has a register");
                if inst.immediate < 0 && i32::try_from(inst.immediate).is_ok() {
                    self.encoder.inst(
                        form::MOV.immediate.sized(64),
                        &Inst { reg: None, ..inst.clone() },
                        Some(to.into()),
                    );
                } else {
                    self.encoder.constant(to, inst.immediate as u64);
                }
            }
            Action::Prologue => self.sequence(frame.prologue()),
            Action::Return if self.frameless => self.encoder.inst(form::RET, inst, None),
            Action::TailCall(callee) if self.frameless => self.encoder.tail_call(Anchor::Callee(callee)),
            Action::Call(Some(callee)) => self.encoder.call(Anchor::Callee(callee)),
            Action::Call(None) => self.encoder.inst(form::CALL, inst, rm),
            Action::Dispatch => self.encoder.inst(form::JMP, inst, rm),
            Action::Return | Action::TailCall(_) => {
                self.note(Unwind::Remember);
                self.sequence(frame.epilogue());
                match inst.action {
                    Action::TailCall(callee) => self.encoder.tail_call(Anchor::Callee(callee)),
                    _ => self.encoder.inst(form::RET, inst, None),
                }
                self.note(Unwind::Restore);
            }
            Action::Trap => self.encoder.inst(form::UD2, inst, None),
            Action::Entry | Action::Jump | Action::Branch(_) => {}
        }
    }
}

/// The load, store or copy that a move is.
fn plain_move(inst: &Inst, frame: &Frame) -> Inst {
    let (to, from) = inst.moved().expect("it is a move");
    let class = to.home.as_reg().or(from.home.as_reg()).expect("one side is a register").class();
    let ty =
        if class == regalloc2::RegClass::Int { Type::I64 } else { Type::F64.with_lanes(inst.immediate as u32 / 8) };
    match frame.resolve(to.into()) {
        Rm::Mem(slot) => Inst::store(ty, slot, from),
        Rm::Reg(_) if ty != Type::I64 && from.home.is_reg() => Inst::new(form::VMOVAPS.at(ty)).reg(to).rm(from),
        Rm::Reg(_) => Inst::load(ty, to, from),
    }
}

/// Lengthens jumps until all reach, and returns where each piece starts.
fn relax(pieces: &mut [Piece]) -> Vec<usize> {
    let mut round = 0;
    loop {
        let starts = place(pieces);
        let reach = if round < PATIENCE { -128..=127 } else { -64..=64 };
        let mut settled = true;
        for (piece, start) in pieces.iter_mut().zip(&starts) {
            let mut end = start + piece.encoder.bytes.len();
            for jump in &mut piece.jumps {
                end += jump.size();
                if !jump.long && !reach.contains(&(starts[jump.target] as i64 - end as i64)) {
                    (jump.long, settled) = (true, false);
                }
            }
        }
        if settled {
            return starts;
        }
        round += 1;
    }
}

fn place(pieces: &[Piece]) -> Vec<usize> {
    let mut end = 0usize;
    let start = |piece: &Piece| {
        let start = piece.heads.clone().map_or(end, |body| aligned(end, pieces[body].iter().map(Piece::size).sum()));
        end = start + piece.size();
        start
    };
    pieces.iter().map(start).collect()
}

/// The first good start from `offset` on for a loop of `size` bytes: one that spreads it over the fewest lines.
fn aligned(offset: usize, size: usize) -> usize {
    let fewest = size.div_ceil(LINE);
    let fits = |start: &usize| fewest > SMALL_LOOP || (start % LINE + size).div_ceil(LINE) == fewest;
    // One `nop` is worth a start on 16 bytes.
    let near = Some(offset.next_multiple_of(16)).filter(|start| start - offset <= 10);
    near.into_iter().chain([offset]).find(fits).unwrap_or(offset.next_multiple_of(LINE))
}

fn join(pieces: Vec<Piece>, starts: &[usize]) -> Code {
    let align = if pieces.iter().any(|piece| piece.heads.is_some()) { LINE } else { 16 };
    let (mut code, mut all) = (Code { align, ..Code::default() }, Encoder::default());
    for (piece, &start) in pieces.into_iter().zip(starts) {
        all.nops(start - all.bytes.len());
        all.bytes.extend(piece.encoder.bytes);
        let moved = |reference: Reference| Reference { offset: start + reference.offset, ..reference };
        code.references.extend(piece.encoder.references.into_iter().map(moved));
        code.unwind.extend(piece.unwind.into_iter().map(|(offset, unwind)| (start + offset, unwind)));
        code.sources.extend(piece.locs.into_iter().map(|(offset, loc)| (start + offset, (piece.source, loc))));
        for jump in piece.jumps {
            all.jump(jump.cond, starts[jump.target] as i32 - (all.bytes.len() + jump.size()) as i32, jump.long);
        }
    }
    Code { bytes: all.bytes, ..code }
}
