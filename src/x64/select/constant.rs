//! Constants that no immediate can hold: in a register for the length of a loop if one is to spare, else in memory.

use regalloc2::{RegClass, VReg};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Selector;
use crate::ir::eval::Value;
use crate::ir::{BlockId, Const, Kind, Op, Operand, TableId, Type, Var};
use crate::x64::form;
use crate::x64::mir::{Action, Anchor, Base, Inst, Mem, Reg};
use crate::x64::nesting::Loop;
use crate::x64::registers::class_of;

/// The registers of each class that a loop may fill with values that last. The rest are for its temporaries.
const LASTING: [usize; 2] = [11, 12];

#[derive(Default)]
pub(super) struct Constants {
    tables: Vec<i32>,
    pooled: FxHashMap<Vec<u8>, i32>,
    /// For each loop, how many more constants of each class it has room for.
    room: Vec<[usize; 2]>,
    held: FxHashMap<(usize, RegClass, [u8; 32]), VReg>,
    /// What goes at the end of the blocks in front of loops.
    hoisted: FxHashMap<BlockId, Vec<Inst>>,
}

impl Constants {
    pub fn table(&self, table: TableId) -> Mem {
        Mem::new(Base::Anchor(Anchor::Pool), self.tables[table.index()])
    }

    pub fn take_hoisted(&mut self, block: BlockId) -> Vec<Inst> {
        self.hoisted.remove(&block).unwrap_or_default()
    }
}

fn append(pool: &mut Vec<u8>, bytes: &[u8], align: usize) -> i32 {
    let offset = pool.len().next_multiple_of(align);
    pool.resize(offset, 0);
    pool.extend(bytes);
    offset as i32
}

impl Selector<'_> {
    pub(super) fn prepare_constants(&mut self) {
        self.constants.tables =
            self.function.tables.iter().map(|table| append(&mut self.out.pool, &table.bytes, 32)).collect();
        self.constants.room = self.nesting.loops.iter().map(|enclosing| self.room_in(enclosing)).collect();
    }

    fn room_in(&self, enclosing: &Loop) -> [usize; 2] {
        let blocks = || {
            self.nesting.order[enclosing.span.clone()]
                .iter()
                .filter(|&&block| !self.nesting.is_cold(block))
                .map(|&block| &self.function.blocks[block])
        };
        if !enclosing.innermost
            || blocks().flat_map(|block| &block.insts).any(|inst| matches!(inst.kind, Kind::Call(_)))
        {
            return [0, 0];
        }
        let used = blocks().flat_map(|block| block.uses()).filter_map(|operand| self.survey.root(operand).var());
        let invariants = used
            .filter(|&var| !self.is_literal(var.into()))
            .filter(|&var| !self.nesting.holds(enclosing, self.definitions.block(var)));
        let carried = &self.function.blocks[self.nesting.order[enclosing.span.start]].params;
        let lasting: FxHashSet<Var> = invariants.chain(carried.iter().copied()).collect();
        [0, 1].map(|class| {
            LASTING[class]
                .saturating_sub(lasting.iter().filter(|&&var| self.vreg(var).class() as usize == class).count())
        })
    }

    /// A register that holds `value` throughout the current loop.
    pub(super) fn hoisted(&mut self, value: Value) -> Option<VReg> {
        let index = self.nesting.loop_index(self.block).filter(|_| !self.nesting.is_cold(self.block))?;
        let class = class_of(value.ty);
        if let Some(&held) = self.constants.held.get(&(index, class, value.bytes)) {
            // Zeros above a value count as well, if it is spilled.
            let ty = &mut self.out.registers[held.vreg()];
            *ty = std::cmp::max_by_key(*ty, value.ty, |ty| ty.bytes());
            return Some(held);
        }
        let held = self.before_loop(class, |selector| selector.materialize(value))?;
        self.constants.held.insert((index, class, value.bytes), held);
        Some(held)
    }

    /// Puts the code that `fill` selects in front of the current loop, if that has a register of `class` to spare.
    pub(super) fn before_loop(&mut self, class: RegClass, fill: impl FnOnce(&mut Self) -> VReg) -> Option<VReg> {
        let index = self.nesting.loop_index(self.block)?;
        let room = &mut self.constants.room[index][class as usize];
        *room = room.checked_sub(1)?;
        let start = self.code.len();
        let held = fill(self);
        self.constants.hoisted.entry(self.nesting.loops[index].before).or_default().extend(self.code.drain(start..));
        Some(held)
    }

    /// Puts `value` in a new register, with zeros above it. The flags are kept.
    pub(super) fn materialize(&mut self, value: impl Into<Value>) -> VReg {
        let value: Value = value.into();
        let (ty, result) = (value.ty, self.temporary(value.ty));
        let to = Reg::write(result);
        let inst = if class_of(ty) == RegClass::Int {
            Inst::from(Action::Constant).reg(to).immediate(value.lane(0) as i64)
        } else if value.bytes == [0; 32] {
            Inst::from(Action::Idiom(form::VPXOR)).reg(to)
        } else if ty.bytes() >= 16 && value.bytes[..ty.bytes() as usize].iter().all(|&byte| byte == 0xff) {
            Inst::from(Action::Idiom(form::VPCMPEQD.at(ty))).reg(to)
        } else {
            Inst::load(ty, to, self.intern(value, ty.bytes()))
        };
        self.emit(inst);
        result
    }

    /// The value of a constant, or of a vector of constants.
    pub(super) fn literal(&self, operand: Operand) -> Option<Value> {
        match self.survey.root(operand) {
            Operand::Const(constant) => Some(constant.into()),
            root => {
                let (_, lanes) = self.operation(root).filter(|&(op, _)| op == Op::Vector)?;
                let lanes: Vec<Const> = lanes.iter().map(|lane| lane.constant()).collect::<Option<_>>()?;
                Some(Value::from_lanes(self.type_of(root), |index| lanes[index].bits))
            }
        }
    }

    pub(super) fn is_literal(&self, operand: Operand) -> bool {
        self.literal(operand).is_some()
    }

    /// Where `bytes` of a literal lie in memory, unless it is better read from a register.
    pub(super) fn pooled(&mut self, operand: Operand, bytes: u32) -> Option<Mem> {
        let value = self.literal(operand)?;
        let in_register =
            value.bytes == [0; 32] || class_of(value.ty) == RegClass::Int || self.hoisted(value).is_some();
        (!in_register).then(|| self.intern(value, bytes))
    }

    fn intern(&mut self, value: Value, bytes: u32) -> Mem {
        let bytes = &value.bytes[..bytes as usize];
        let entry = self.constants.pooled.entry(bytes.to_vec());
        Mem::new(Base::Anchor(Anchor::Pool), *entry.or_insert_with(|| append(&mut self.out.pool, bytes, bytes.len())))
    }
}

/// The value of a scalar integer constant that fits a sign-extended immediate.
pub(super) fn immediate(operand: Operand) -> Option<i64> {
    let constant = operand.constant()?;
    let value = if constant.ty == Type::I1 { constant.bits as i64 } else { constant.signed() };
    i32::try_from(value).is_ok().then_some(value)
}
