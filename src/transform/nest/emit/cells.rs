//! Reads and writes, of scalars and of memory. The copies in a strip share their loads, and only the last of their
//! stores to one cell is made.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::Emitter;
use crate::analysis::Poly;
use crate::ir::{BlockId, Inst, Kind, Op, Operand, Place, Scalar, TableId, Type, Var};
use crate::transform::nest::tree::{Access, constant_slope, distance, slope};

/// An access in one copy of a statement, with all its lanes.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Cell {
    array: usize,
    ty: Type,
    /// The address of the first lane, and the distance to the next.
    address: Option<(Poly, Poly)>,
    /// The same for each subscript.
    subscripts: Vec<(Poly, i64)>,
}

impl Cell {
    fn may_overlap(&self, other: &Cell) -> bool {
        let reach = |cell: &Cell, step: i64| {
            let last = step.saturating_mul(i64::from(cell.ty.lanes) - 1);
            (last.min(0), last.max(0))
        };
        let is_apart = |((a, a_step), (b, b_step)): (&(Poly, i64), &(Poly, i64))| {
            let (a_reach, b_reach) = (reach(self, *a_step), reach(other, *b_step));
            distance(a, b).is_some_and(|gap| gap > b_reach.1 - a_reach.0 || gap < b_reach.0 - a_reach.1)
        };
        self.array == other.array && !self.subscripts.iter().zip(&other.subscripts).any(is_apart)
    }

    /// The address of each load or store that it takes.
    fn addresses(&self) -> Vec<Poly> {
        let Some((first, stride)) = &self.address else { return Vec::new() };
        let is_dense = stride.as_constant() == Some(self.ty.element().bytes().into());
        (0..if is_dense { 1 } else { self.ty.lanes }).map(|lane| first + &stride.scaled(lane.into())).collect()
    }
}

/// What a cell holds, since the start of the run.
struct Known {
    cell: Cell,
    value: Operand,
    /// The instructions that stored it, if nothing can have loaded it since.
    unseen_stores: Vec<(BlockId, usize)>,
}

#[derive(Default)]
pub struct Memory {
    scalars: FxHashMap<Cell, Var>,
    /// The values on entry of the cells that an innermost loop keeps in registers, and their variables once written.
    held: IndexMap<Cell, (Operand, Option<Var>)>,
    known: Vec<Known>,
    zeros: Option<TableId>,
}

impl Memory {
    pub fn forget(&mut self) {
        self.known.clear();
    }
}

impl Emitter<'_> {
    fn cell(&self, access: &Access) -> Cell {
        let lanes = self.lockstep.iter().find(|it| it.shape.lanes > 1 && access.depends_on(it.point));
        let stride = |poly: &Poly| lanes.map_or_else(Poly::default, |it| slope(poly, it.point));
        let step = |poly: &Poly| lanes.and_then(|it| constant_slope(poly, it.point)).unwrap_or(0);
        Cell {
            array: access.array,
            ty: access.ty.with_lanes(lanes.map_or(1, |it| it.shape.lanes)),
            address: access.address.as_ref().map(|address| (self.resolved(address), stride(address))),
            subscripts: access.subscripts.iter().map(|subscript| (self.resolved(subscript), step(subscript))).collect(),
        }
    }

    /// Takes a cell into a register until `release`.
    pub(super) fn hold(&mut self, access: &Access, is_written: bool) {
        let cell = self.cell(access);
        if self.memory.held.contains_key(&cell) || (is_written && cell.address.is_none()) {
            return;
        }
        let value = self.read(access, None);
        let var = is_written.then(|| self.writer.builder.function.add_var(cell.ty, None));
        var.into_iter().for_each(|var| self.writer.builder.assign(var, value));
        self.memory.held.insert(cell, (value, var));
    }

    pub(super) fn release(&mut self) {
        for (cell, (_, var)) in std::mem::take(&mut self.memory.held) {
            if let Some(var) = var {
                let value = self.snapshot(var);
                self.store(&cell, value);
            }
        }
    }

    /// The variable that stands for a cell, if it is not in memory.
    fn register(&mut self, cell: &Cell) -> Option<Var> {
        if cell.address.is_some() {
            return self.memory.held.get(cell)?.1;
        }
        let function = &mut self.writer.builder.function;
        Some(*self.memory.scalars.entry(cell.clone()).or_insert_with(|| function.add_var(cell.ty, None)))
    }

    fn snapshot(&mut self, var: Var) -> Operand {
        let copy = self.writer.builder.function.add_var_like(var);
        self.writer.builder.assign(copy, var.into());
        self.writer.local(copy.into())
    }

    pub(super) fn read(&mut self, access: &Access, condition: Option<Operand>) -> Operand {
        let cell = self.cell(access);
        if let Some(&(value, None)) = self.memory.held.get(&cell) {
            return value;
        } else if let Some(known) = self.memory.known.iter().find(|known| known.cell == cell) {
            return known.value;
        }
        let value = match self.register(&cell) {
            Some(var) => self.snapshot(var),
            None => {
                let seen = self.memory.known.iter_mut().filter(|known| known.cell.may_overlap(&cell));
                seen.for_each(|known| known.unseen_stores.clear());
                match condition {
                    Some(condition) => return self.load_if(&cell, condition),
                    None => self.load(&cell, None),
                }
            }
        };
        self.memory.known.push(Known { cell, value, unseen_stores: Vec::new() });
        value
    }

    pub(super) fn write(&mut self, access: &Access, value: Operand, condition: Option<Operand>) {
        let cell = self.cell(access);
        let value = self.spread(value, cell.ty.lanes.into());
        let register = self.register(&cell);
        let is_stale =
            |known: &mut Known| if register.is_some() { known.cell == cell } else { known.cell.may_overlap(&cell) };
        for known in self.memory.known.extract_if(.., is_stale).filter(|it| it.cell == cell && condition.is_none()) {
            let function = &mut self.writer.builder.function;
            for (block, index) in known.unseen_stores {
                // A copy that nothing reads keeps the positions of the other stores.
                let Inst { ref operands, loc, .. } = function.blocks[block].insts[index];
                let address = operands[0];
                function.blocks[block].insts[index] =
                    Inst::compute(Op::Copy, function.add_var(Type::I64, None), &[address], loc);
            }
        }
        let mut unseen_stores = Vec::new();
        match (register, condition) {
            (Some(var), _) => self.writer.builder.assign(var, value),
            (None, None) => unseen_stores = self.store(&cell, value),
            (None, Some(condition)) => return self.store_if(&cell, value, condition),
        }
        self.memory.known.push(Known { cell, value, unseen_stores });
    }

    /// Reads a table of zeros instead, unless `condition` holds.
    pub(super) fn fetch(&mut self, ty: Type, mut address: Operand, condition: Option<Operand>) -> Operand {
        let builder = &mut self.writer.builder;
        if let Some(condition) = condition {
            let table = *self.memory.zeros.get_or_insert_with(|| builder.function.add_table(vec![0; 32]));
            let zeros = builder.address(Place::Table(table));
            address = builder.op(Op::Select, &[condition, address, zeros]);
        }
        let value = builder.load(ty, address);
        self.writer.local(value)
    }

    fn load(&mut self, cell: &Cell, condition: Option<Operand>) -> Operand {
        let addresses = cell.addresses();
        let ty = if addresses.len() == 1 { cell.ty } else { cell.ty.element() };
        let load = |address: &Poly| {
            let address = self.writer.poly(address);
            self.fetch(ty, address, condition)
        };
        let parts: Vec<Operand> = addresses.iter().map(load).collect();
        if let [whole] = parts[..] { whole } else { self.writer.compute(Op::Vector, cell.ty, &parts) }
    }

    /// Returns where its instructions are.
    fn store(&mut self, cell: &Cell, value: Operand) -> Vec<(BlockId, usize)> {
        let addresses = cell.addresses();
        let store = |(lane, address): (usize, &Poly)| {
            let lane = [value, Operand::int(Type::I32, lane as i64)];
            let part =
                if addresses.len() == 1 { value } else { self.writer.compute(Op::Lane, cell.ty.element(), &lane) };
            let address = self.writer.poly(address);
            let builder = &mut self.writer.builder;
            builder.store(address, part);
            (builder.block, builder.function.blocks[builder.block].insts.len() - 1)
        };
        addresses.iter().enumerate().map(store).collect()
    }

    fn load_if(&mut self, cell: &Cell, condition: Operand) -> Operand {
        if !cell.ty.is_vector() || !self.writer.builder.type_of(condition).is_vector() {
            let condition = self.in_any_lane(condition);
            return self.load(cell, Some(condition));
        }
        let operands = [self.writer.poly(&cell.addresses()[0]), self.mask(condition, cell.ty)];
        let value = self.writer.builder.value(Kind::MaskedLoad, cell.ty, &operands);
        self.writer.local(value)
    }

    /// A masked store is slow even if it stores nothing, so it is skipped then.
    fn store_if(&mut self, cell: &Cell, value: Operand, condition: Operand) {
        let is_needed = self.in_any_lane(condition);
        let done = self.writer.begin_if(is_needed);
        if is_needed == condition {
            self.store(cell, value);
        } else {
            let (address, mask) = (self.writer.poly(&cell.addresses()[0]), self.mask(condition, cell.ty));
            self.writer.builder.effect(Kind::MaskedStore, &[address, value, mask]);
        }
        self.writer.end_if(done);
    }

    fn in_any_lane(&mut self, condition: Operand) -> Operand {
        let ty = self.writer.builder.type_of(condition);
        let scalar = match ty.lanes {
            1 => return condition,
            _ if ty.bytes() >= 16 && ty.bits() != 16 => ty.scalar,
            2 => Scalar::I64,
            4 | 8 => Scalar::I32,
            _ => Scalar::I8,
        };
        let mask = self.mask(condition, ty.with_scalar(scalar));
        let bits = self.writer.compute(Op::SignBits, Type::I32, &[mask]);
        self.writer.op(Op::Ne, &[bits, Operand::int(Type::I32, 0)])
    }
}
