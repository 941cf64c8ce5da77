//! Where objects live, and how they are read and written: variables, memory and bit-fields.

use super::pieces::chunks;
use super::state::{Lowering, Storage, Value};
use crate::front::c::ast::{Expr, ExprKind, LocalId};
use crate::front::c::layout::Bits;
use crate::front::c::problem::Problem;
use crate::front::c::types::Type;
use crate::ir::{self, Layout, Op, Operand, Var};

/// No local is larger, so that every offset in a frame fits 32 bits.
const LARGEST_LOCAL: u64 = 1 << 30;

#[derive(Clone, Copy)]
pub enum Place {
    Variable(Var),
    Pair([Var; 2]),
    Memory { address: Operand, bits: Option<Bits>, volatile: bool },
}

impl Place {
    pub fn memory(address: Operand) -> Place {
        Place::Memory { address, bits: None, volatile: false }
    }
}

impl Lowering<'_> {
    /// After `longjmp` the registers hold stale values, so a function that calls `setjmp` keeps nothing in them.
    pub fn fits_variable(&self, id: LocalId) -> bool {
        let local = &self.program.unit.locals[id];
        let is_number = local.ty.machine().is_some() || local.ty.is_wide();
        is_number && !local.address_taken && !local.ty.qualifiers.volatile && !self.body.calls_setjmp
    }

    pub fn storage(&mut self, id: LocalId) -> Storage {
        if let Some(&storage) = self.locals.get(&id) {
            return storage;
        }
        let local = &self.program.unit.locals[id];
        let fits_variable = self.fits_variable(id);
        // Only temporaries go unnamed, which `snapshot` and `assign` rely on.
        let mut var = |ty| self.b.function.add_var(ty, Some(local.name.clone().unwrap_or_else(|| "literal".into())));
        let storage = match local.ty.machine() {
            Some(ty) if fits_variable => Storage::Variable(var(ty)),
            None if fits_variable => Storage::Pair([var(ir::Type::I64), var(ir::Type::I64)]),
            _ if local.ty.is_variable() => {
                Storage::Indirect { address: var(ir::Type::I64), saved_stack: var(ir::Type::I64) }
            }
            _ => {
                if local.ty.size() > LARGEST_LOCAL {
                    self.problem(Problem::new(self.b.loc, "a local variable may not be larger than 1 GiB"));
                }
                let promised = if local.ty.is_array() && local.ty.size() >= 16 { 16 } else { 1 };
                let layout = Layout { size: local.ty.size(), align: local.align.max(promised) };
                Storage::Slot(self.b.function.add_slot(layout, local.name.clone()))
            }
        };
        self.locals.insert(id, storage);
        storage
    }

    pub fn local(&mut self, id: LocalId) -> Place {
        let address = match self.storage(id) {
            Storage::Variable(var) => return Place::Variable(var),
            Storage::Pair(vars) => return Place::Pair(vars),
            Storage::Slot(slot) => self.b.address(ir::Place::Slot(slot)),
            Storage::Indirect { address, .. } => address.into(),
        };
        let volatile = self.program.unit.locals[id].ty.innermost().qualifiers.volatile || self.body.calls_setjmp;
        Place::Memory { address, bits: None, volatile }
    }

    pub fn place(&mut self, expr: &Expr) -> Place {
        let volatile = expr.ty.qualifiers.volatile;
        let address = match &expr.kind {
            ExprKind::Local(local) => return self.local(*local),
            ExprKind::Literal(local, items) => {
                self.initialize(*local, items);
                return self.local(*local);
            }
            ExprKind::Global(global) => {
                self.at(expr.loc, |this| this.b.address(ir::Place::Symbol(this.program.symbol(*global))))
            }
            ExprKind::Deref(pointer) => self.scalar(pointer),
            ExprKind::Member(record, offset, bits) => {
                let base = self.address(record);
                let volatile = volatile || self.body.calls_setjmp;
                return Place::Memory { address: self.offset(base, *offset), bits: *bits, volatile };
            }
            ExprKind::Unsupported(_) => {
                self.value(expr);
                super::state::long(0)
            }
            _ => self.scalar(expr),
        };
        Place::Memory { address, bits: None, volatile }
    }

    /// The address of a place, or of a struct that is only a value.
    pub fn address(&mut self, expr: &Expr) -> Operand {
        match self.place(expr) {
            Place::Memory { address, .. } => address,
            _ => unreachable!("a local whose address is taken is in memory"),
        }
    }

    fn check_access(&mut self, ty: &Type) {
        if ty.qualifiers.atomic {
            self.unsupported("`_Atomic`");
        }
    }

    pub fn read(&mut self, place: Place, ty: &Type) -> Value {
        self.check_access(ty);
        match place {
            Place::Variable(var) => Value::Scalar(var.into()),
            Place::Pair(vars) => Value::Wide(vars.map(Operand::Var)),
            Place::Memory { address, bits: Some(bits), volatile } => self.read_bits(address, bits, volatile, ty),
            Place::Memory { address, volatile, .. } => match ty.machine() {
                Some(machine) => Value::Scalar(self.load_at(machine, address, 0, volatile)),
                None if ty.is_wide() => {
                    Value::Wide([0, 8].map(|at| self.load_at(ir::Type::I64, address, at, volatile)))
                }
                None if volatile => {
                    let copy = self.scratch(ty);
                    self.copy(copy, address, ty, true);
                    Value::Object(copy)
                }
                None => Value::Object(address),
            },
        }
    }

    /// Stores `value`, and gives what the place then holds.
    pub fn write(&mut self, place: Place, ty: &Type, value: Value) -> Value {
        self.check_access(ty);
        match (place, value) {
            (Place::Variable(var), _) => return Value::Scalar(self.assign(var, value.operand())),
            (Place::Pair(vars), _) => {
                let value = self.snapshot(value);
                vars.into_iter().zip(value.operands()).for_each(|(var, half)| self.b.assign(var, half));
                return value;
            }
            (Place::Memory { address, bits: Some(bits), volatile }, _) => {
                return self.write_bits(address, bits, volatile, ty, value);
            }
            (Place::Memory { address, volatile, .. }, Value::Object(from)) => {
                self.copy(address, from, ty, volatile);
                return if volatile { value } else { Value::Object(address) };
            }
            (Place::Memory { address, volatile, .. }, _) => {
                value
                    .operands()
                    .into_iter()
                    .zip([0, 8])
                    .for_each(|(part, at)| self.store_at(address, at, part, volatile));
            }
        }
        value
    }

    /// Where `value` is the temporary that was just computed, `var` takes its place and no copy is made.
    fn assign(&mut self, var: Var, value: Operand) -> Operand {
        let function = &mut *self.b.function;
        let is_temporary = value.var().is_some_and(|var| function.vars[var].name.is_none());
        match function.blocks[self.b.block].insts.last_mut().map(|inst| &mut inst.results[..]) {
            Some([result]) if is_temporary && Operand::Var(*result) == value => {
                *result = var;
                var.into()
            }
            _ => {
                self.b.assign(var, value);
                value
            }
        }
    }

    // A bit-field is accessed through just the bytes that hold it, so that its neighbours are never written.

    /// The type in which a bit-field of type `ty` is put together.
    fn working_type(&mut self, ty: &Type) -> Option<ir::Type> {
        if ty.is_wide() {
            self.unsupported("a bit-field of type `__int128`");
        }
        ty.machine().map(|machine| if machine.bits() < 32 { ir::Type::I32 } else { machine })
    }

    /// Shifts left by `amount`, or right if that is negative.
    fn shift(&mut self, value: Operand, amount: i64) -> Operand {
        self.b.op_with(if amount < 0 { Op::LShr } else { Op::Shl }, value, amount.abs())
    }

    /// The low `width` bits of `value`, as a `ty`.
    pub fn extend_bits(&mut self, value: Operand, width: u8, ty: &Type) -> Value {
        let unused = i64::from(self.b.type_of(value).bits()) - i64::from(width);
        let value = if ty.is_signed() {
            let raised = self.b.op_with(Op::Shl, value, unused);
            self.b.op_with(Op::AShr, raised, unused)
        } else {
            self.b.op_with(Op::And, value, (u64::MAX >> (64 - width)) as i64)
        };
        Value::build(ty, |machine| self.b.resize(value, machine, false))
    }

    fn read_bits(&mut self, address: Operand, bits: Bits, volatile: bool, ty: &Type) -> Value {
        let Some(working) = self.working_type(ty) else { return Value::zero(ty) };
        let mut value = Operand::int(working, 0);
        for (offset, chunk) in chunks(0, bits.bytes()) {
            let part = self.load_at(chunk, address, offset, volatile);
            let part = self.b.resize(part, working, false);
            let part = self.shift(part, offset as i64 * 8 - i64::from(bits.shift));
            value = self.b.op(Op::Or, &[value, part]);
        }
        self.extend_bits(value, bits.width, ty)
    }

    fn write_bits(&mut self, address: Operand, bits: Bits, volatile: bool, ty: &Type, value: Value) -> Value {
        let Some(working) = self.working_type(ty) else { return value };
        let value = self.b.resize(value.operand(), working, false);
        let field = ((1u128 << bits.width) - 1) << bits.shift;
        for (offset, chunk) in chunks(0, bits.bytes()) {
            let mask = (field >> (offset * 8)) as u64 & chunk.mask();
            let part = self.shift(value, i64::from(bits.shift) - offset as i64 * 8);
            let mut part = self.b.resize(part, chunk, false);
            if mask != chunk.mask() {
                let old = self.load_at(chunk, address, offset, volatile);
                let kept = self.b.op_with(Op::And, old, !mask as i64);
                part = self.b.op_with(Op::And, part, mask as i64);
                part = self.b.op(Op::Or, &[kept, part]);
            }
            self.store_at(address, offset, part, volatile);
        }
        self.extend_bits(value, bits.width, ty)
    }
}
