//! Machine instructions in blocks, before and after registers are allocated.

use regalloc2::{Allocation, Operand, OperandConstraint, OperandKind, PReg, RegClass, VReg};
use smallvec::SmallVec;

use super::abi;
use super::form::{self, Cond, Flags, Form};
use super::registers::class_of;
use crate::ir::{Loc, SymbolId, Type};

/// A register operand: what the allocator is asked for, and then what it gave.
#[derive(Clone, Copy, Debug)]
pub struct Reg {
    pub request: Operand,
    pub home: Allocation,
}

impl PartialEq for Reg {
    fn eq(&self, other: &Reg) -> bool {
        self.home == other.home
    }
}

impl From<Operand> for Reg {
    fn from(request: Operand) -> Reg {
        Reg { request, home: Allocation::none() }
    }
}

impl Reg {
    pub fn read(value: VReg) -> Reg {
        Operand::reg_use(value).into()
    }

    /// It may be read from its spill slot.
    pub fn read_anywhere(value: VReg) -> Reg {
        Operand::any_use(value).into()
    }

    pub fn write(value: VReg) -> Reg {
        Operand::reg_def(value).into()
    }

    /// A result that replaces the instruction's first implicit operand.
    pub fn overwrite(value: VReg) -> Reg {
        Operand::reg_reuse_def(value, 0).into()
    }

    pub fn read_from(value: VReg, register: PReg) -> Reg {
        Operand::reg_fixed_use(value, register).into()
    }

    pub fn write_to(value: VReg, register: PReg) -> Reg {
        Operand::reg_fixed_def(value, register).into()
    }

    /// A register that the allocator is not asked about.
    pub fn physical(register: PReg) -> Reg {
        Reg::at(Allocation::reg(register))
    }

    /// An operand that is read from `home`.
    pub fn at(home: Allocation) -> Reg {
        Reg { request: Operand::any_use(VReg::invalid()), home }
    }

    /// The same place as an operand that is written.
    pub fn written(self) -> Reg {
        Reg { request: Operand::any_def(VReg::invalid()), ..self }
    }

    pub fn is_written(self) -> bool {
        self.request.kind() == OperandKind::Def
    }

    /// Its bit in a set of all 32 registers; none for a spill slot.
    pub fn bit(self) -> u32 {
        self.home.as_reg().map_or(0, |register| 1 << (register.hw_enc() + 16 * register.class() as usize))
    }
}

/// Something that is addressed relative to the instruction pointer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Anchor {
    Symbol(SymbolId),
    /// The entry in the global offset table that holds the symbol's address.
    Got(SymbolId),
    /// The function, or a stub that leads to it.
    Callee(SymbolId),
    /// The function's read-only bytes.
    Pool,
    JumpTable(usize),
}

/// A part of the stack frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Area {
    Incoming,
    Locals,
    Spills,
    /// The latest `alloca`.
    Dynamic,
    Outgoing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Base {
    None,
    Reg(Reg),
    Frame(Area),
    /// There is no index.
    Anchor(Anchor),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mem {
    pub base: Base,
    /// A register and its scale.
    pub index: Option<(Reg, u8)>,
    pub displacement: i32,
}

impl Mem {
    pub fn new(base: Base, displacement: i32) -> Mem {
        Mem { base, index: None, displacement }
    }

    pub fn offset(self, bytes: i32) -> Mem {
        Mem { displacement: self.displacement.wrapping_add(bytes), ..self }
    }
}

/// The operand that may be in memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rm {
    Reg(Reg),
    Mem(Mem),
}

impl From<Reg> for Rm {
    fn from(reg: Reg) -> Rm {
        Rm::Reg(reg)
    }
}

impl From<Mem> for Rm {
    fn from(mem: Mem) -> Rm {
        Rm::Mem(mem)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Plain(Form),
    /// An instruction that names `reg` as every operand, such as `xor eax, eax` or `test eax, eax`.
    Idiom(Form),
    /// Copies `rm` to `reg`, either of which may be a spill slot. The immediate is the size.
    Move,
    /// Sets `reg` to the immediate and keeps the flags.
    Constant,
    /// Defines the parameters.
    Entry,
    /// Sets up the frame.
    Prologue,
    /// Calls a symbol, or else `rm`.
    Call(Option<SymbolId>),
    Jump,
    /// Goes to the first successor if the condition holds, else to the second.
    Branch(Cond),
    /// Jumps to the successor whose address is `rm`.
    Dispatch,
    Return,
    /// Leaves the frame and jumps to a function, which returns for this one.
    TailCall(SymbolId),
    Trap,
}

/// An instruction, with its operands in the fields of the encoding that take them.
#[derive(Clone, Debug, PartialEq)]
pub struct Inst {
    pub action: Action,
    /// Operands that the encoding does not name.
    pub implicit: SmallVec<[Reg; 2]>,
    pub reg: Option<Reg>,
    /// The extra operand of a VEX prefix.
    pub vvvv: Option<Reg>,
    pub rm: Option<Rm>,
    /// The register that the immediate of a blend names.
    pub mask: Option<Reg>,
    pub immediate: i64,
    pub loc: Loc,
}

impl From<Action> for Inst {
    fn from(action: Action) -> Inst {
        let (implicit, loc) = (SmallVec::new(), Loc::default());
        Inst { action, implicit, reg: None, vvvv: None, rm: None, mask: None, immediate: 0, loc }
    }
}

impl Inst {
    pub fn new(form: Form) -> Inst {
        Action::Plain(form).into()
    }

    pub fn implicit(mut self, reg: Reg) -> Inst {
        self.implicit.push(reg);
        self
    }

    pub fn reg(self, reg: Reg) -> Inst {
        Inst { reg: Some(reg), ..self }
    }

    pub fn vvvv(self, reg: Reg) -> Inst {
        Inst { vvvv: Some(reg), ..self }
    }

    pub fn rm(self, rm: impl Into<Rm>) -> Inst {
        Inst { rm: Some(rm.into()), ..self }
    }

    pub fn immediate(self, immediate: i64) -> Inst {
        Inst { immediate, ..self }
    }

    pub fn copy(to: Reg, from: Reg, bytes: u32) -> Inst {
        Inst::from(Action::Move).reg(to.written()).rm(Reg::at(from.home)).immediate(bytes.into())
    }

    /// The destination and source of a move.
    pub fn moved(&self) -> Option<(Reg, Reg)> {
        if let (Action::Move, Some(to), Some(Rm::Reg(from))) = (self.action, self.reg, self.rm) {
            Some((to, from))
        } else {
            None
        }
    }

    /// Reads a value of type `ty` into `to`, with zeros above it.
    pub fn load(ty: Type, to: Reg, from: impl Into<Rm>) -> Inst {
        let form = match (class_of(ty), ty.bytes()) {
            (RegClass::Int, 1) => form::MOVZX_BYTE,
            (RegClass::Int, 2) => form::MOVZX_WORD,
            (RegClass::Int, _) => form::MOV.from_memory.holding(ty),
            _ => form::VMOVUPS.float(moved_as(ty)),
        };
        Inst::new(form).reg(to).rm(from)
    }

    pub fn store(ty: Type, to: Mem, from: Reg) -> Inst {
        let form = match class_of(ty) {
            RegClass::Int => form::MOV.to_memory.sized(ty.bits()),
            _ => form::VMOVUPS_STORE.float(moved_as(ty)),
        };
        Inst::new(form).reg(from).rm(to)
    }

    pub fn form(&self) -> Option<Form> {
        if let Action::Plain(form) | Action::Idiom(form) = self.action { Some(form) } else { None }
    }

    pub fn flags(&self) -> Flags {
        match self.action {
            Action::Plain(form) | Action::Idiom(form) => form.flags,
            Action::Branch(_) => Flags::Reads,
            Action::Call(_) => Flags::Clobbers,
            _ => Flags::Keeps,
        }
    }

    /// The condition that it tests.
    pub fn cond(&self) -> Option<Cond> {
        match self.action {
            Action::Branch(cond) => Some(cond),
            Action::Plain(form) if form.flags == Flags::Reads => Some(Cond(form.opcode & 15)),
            _ => None,
        }
    }

    /// Its register operands, the implicit ones first.
    pub fn regs(&self) -> impl Iterator<Item = Reg> + '_ {
        let (first, second) = match self.rm {
            Some(Rm::Reg(reg)) => (Some(reg), None),
            Some(Rm::Mem(Mem { base, index, .. })) => {
                (if let Base::Reg(reg) = base { Some(reg) } else { None }, index.map(|(reg, _)| reg))
            }
            None => (None, None),
        };
        self.implicit.iter().copied().chain([self.reg, self.vvvv, self.mask, first, second].into_iter().flatten())
    }

    /// The same operands in the same order.
    pub fn regs_mut(&mut self) -> impl Iterator<Item = &mut Reg> {
        let (first, second) = match &mut self.rm {
            Some(Rm::Reg(reg)) => (Some(reg), None),
            Some(Rm::Mem(Mem { base, index, .. })) => {
                (if let Base::Reg(reg) = base { Some(reg) } else { None }, index.as_mut().map(|(reg, _)| reg))
            }
            None => (None, None),
        };
        let named = [self.reg.as_mut(), self.vvvv.as_mut(), self.mask.as_mut(), first, second];
        self.implicit.iter_mut().chain(named.into_iter().flatten())
    }

    /// The set of allocated registers that it reads.
    pub fn reads(&self) -> u32 {
        self.regs().filter(|reg| !reg.is_written()).fold(0, |set, reg| set | reg.bit())
    }

    /// The set of allocated registers that it may change.
    pub fn destroys(&self) -> u32 {
        let lost = matches!(self.action, Action::Call(_)).then(abi::caller_saved);
        lost.into_iter().flatten().fold(self.writes(), |set, register| set | Reg::physical(register).bit())
    }

    /// Whether `register` is both its first operand and its result, in one field.
    pub fn overwrites(&self, register: Reg) -> bool {
        self.regs().any(|reg| reg == register && matches!(reg.request.constraint(), OperandConstraint::Reuse(_)))
    }

    /// The set of allocated registers that it writes, apart from what a call destroys.
    pub fn writes(&self) -> u32 {
        self.regs().filter(|reg| reg.is_written()).fold(0, |set, reg| set | reg.bit())
    }
}

/// The float type whose move instruction moves the bytes of `ty`.
fn moved_as(ty: Type) -> Type {
    if ty.bytes() == 8 { Type::F64 } else { Type::F32.with_lanes(ty.bytes() / 4) }
}

#[derive(Clone, Debug, Default)]
pub struct Block {
    /// Where it stands in `Nesting::order`, or the block that it is a copy of.
    pub position: usize,
    pub params: Vec<VReg>,
    /// The last is a terminator.
    pub insts: Vec<Inst>,
    /// Distinct indices into `Function::blocks`.
    pub successors: Vec<usize>,
    /// What a jump gives the parameters of its target.
    pub arguments: Vec<VReg>,
    pub cold: bool,
    /// It runs without the prologue.
    pub frameless: bool,
}

impl Block {
    pub fn exit(&self) -> Action {
        self.insts.last().expect("a block has a terminator").action
    }
}

/// The stack memory that a function's instructions ask for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    pub incoming: u64,
    pub locals: u64,
    pub spills: u64,
    pub outgoing: u64,
    /// The strictest alignment among the arguments in `outgoing`.
    pub outgoing_align: u64,
    pub calls: bool,
    pub alloca: bool,
}

impl Needs {
    /// Whether the stack pointer moves by amounts that are not known.
    pub fn frame_pointer(self) -> bool {
        self.alloca || self.outgoing_align > abi::STACK_ALIGN
    }
}

#[derive(Clone, Debug, Default)]
pub struct Function {
    /// They match `Nesting::order`.
    pub blocks: Vec<Block>,
    /// The type of each virtual register.
    pub registers: Vec<Type>,
    pub needs: Needs,
    pub pool: Vec<u8>,
    /// The block that each entry leads to.
    pub jump_tables: Vec<Vec<usize>>,
}

impl Function {
    /// The registers that it writes, of those that it must keep for its caller.
    pub fn saved_registers(&self) -> Vec<PReg> {
        let written = self.blocks.iter().flat_map(|block| &block.insts).fold(0, |set, inst| set | inst.writes());
        abi::CALLEE_SAVED.into_iter().filter(|&register| written & Reg::physical(register).bit() != 0).collect()
    }
}
