//! Folds constants, copies, the plainest identities and loads of read-only data, in one sweep.

use super::peephole::{Operation, Peephole, Simpler};
use crate::context::{Context, Technique};
use crate::ir::{Const, Exit, Function, Inst, Kind, Linkage, Op, Operand, Place, Symbol, SymbolKind, Type};
use crate::transform::edit::Substitution;
use crate::transform::ssa::prune_params;

pub const TECHNIQUE: Technique =
    Technique { name: "fold", family: "classic", summary: "folds constants, copies and plain identities" };
pub const READ_ONLY: Technique = Technique {
    name: "fold-read-only",
    family: "classic",
    summary: "replaces a load from a fixed place in constant data by its value",
};

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) {
        return false;
    }
    let mut folder = Folder {
        peephole: Peephole::new(function),
        places: vec![None; function.vars.len()],
        substitution: Substitution::default(),
        changed: false,
    };
    for id in function.block_ids() {
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        insts.retain_mut(|inst| folder.fold(inst, function, context));
        function.blocks[id].insts = insts;
        let terminator = &mut function.blocks[id].terminator;
        terminator.uses_mut().for_each(|operand| *operand = folder.substitution.resolve(*operand));
        if terminator.exit == Exit::Branch
            && let Some((Op::Not, &[condition])) = folder.peephole.operation(terminator.operands[0])
        {
            terminator.operands[0] = condition;
            terminator.edges.swap(0, 1);
            folder.changed = true;
        }
    }
    if folder.changed {
        context.fired(&TECHNIQUE);
        prune_params(function);
    }
    folder.changed
}

struct Folder {
    peephole: Peephole,
    /// The variables that hold the address of a place, plus a constant.
    places: Vec<Option<(Place, i64)>>,
    substitution: Substitution,
    changed: bool,
}

impl Folder {
    /// Simplifies `inst`, and says whether it is still needed.
    fn fold(&mut self, inst: &mut Inst, function: &Function, context: &mut Context) -> bool {
        inst.operands.iter_mut().for_each(|operand| *operand = self.substitution.resolve(*operand));
        let value = match inst.kind {
            Kind::Compute { .. } => self.compute(inst, function),
            Kind::Load { volatile: false } if context.allows(&READ_ONLY) => self.load(inst, function, context),
            Kind::Call(_) => {
                self.name_callee(inst, context.symbols);
                None
            }
            _ => None,
        };
        if let Some(value) = value {
            self.substitution.insert(inst.results[0], value);
            self.changed = true;
        } else if let Kind::Address(place) = inst.kind {
            self.places[inst.results[0].index()] = Some((place, 0));
        } else if let (Some(Op::Add), &[base, Operand::Const(offset)]) = (inst.op(), &inst.operands[..]) {
            let moved = self.place(base).map(|(place, start)| (place, start.wrapping_add(offset.signed())));
            self.places[inst.results[0].index()] = moved;
        }
        value.is_none()
    }

    fn place(&self, address: Operand) -> Option<(Place, i64)> {
        self.places[address.var()?.index()]
    }

    fn compute(&mut self, inst: &mut Inst, function: &Function) -> Option<Operand> {
        let ty = function.type_of(inst.results[0]);
        let mut operation = Operation::new(inst.op()?, &inst.operands, inst.is_strict());
        while let Some(simpler) = self.peephole.simplify(&operation, ty) {
            match simpler {
                Simpler::Value(value) => return Some(value),
                Simpler::Operation(other) => operation = other,
            }
            inst.kind = Kind::Compute { op: operation.op, strict: operation.strict };
            inst.operands = operation.operands[..].into();
            self.changed = true;
        }
        self.peephole.define(inst.results[0], operation);
        None
    }

    fn load(&mut self, inst: &mut Inst, function: &Function, context: &mut Context) -> Option<Operand> {
        let (place, offset) = self.place(inst.operands[0])?;
        let ty = function.type_of(inst.results[0]);
        let contents = read_only(place, u64::try_from(offset).ok()?, ty, function, context.symbols)?;
        context.fired(&READ_ONLY);
        match contents {
            Contents::Number(constant) => return Some(constant.into()),
            Contents::Address(place) => *inst = Inst::new(Kind::Address(place), &inst.results, &[], inst.loc),
        }
        self.changed = true;
        None
    }

    /// Makes a call through the address of a known function a direct one.
    fn name_callee(&mut self, inst: &mut Inst, symbols: &[Symbol]) {
        if let Kind::Call(call) = &mut inst.kind
            && call.callee.is_none()
            && let Some((Place::Symbol(callee), 0)) = inst.operands.last().and_then(|&address| self.place(address))
            && symbols[callee.index()].kind == SymbolKind::Function
        {
            call.callee = Some(callee);
            inst.operands.pop();
            self.changed = true;
        }
    }
}

enum Contents {
    Number(Const),
    Address(Place),
}

fn read_only(place: Place, offset: u64, ty: Type, function: &Function, symbols: &[Symbol]) -> Option<Contents> {
    let (bytes, size, relocations) = match place {
        Place::Table(table) => (&function.tables[table].bytes, function.tables[table].bytes.len() as u64, &[][..]),
        Place::Symbol(symbol) => match &symbols[symbol.index()] {
            Symbol { kind: SymbolKind::Data(Some(data)), linkage, .. }
                if data.read_only && *linkage != Linkage::Weak =>
            {
                (&data.bytes, data.size, &data.relocations[..])
            }
            _ => return None,
        },
        Place::Slot(_) => return None,
    };
    let end = offset + u64::from(ty.bytes());
    if ty.is_vector() || end > size {
        return None;
    }
    if let Some(relocation) = relocations.iter().find(|it| it.offset < end && offset < it.offset + 8) {
        let is_whole = ty == Type::I64 && relocation.offset == offset && relocation.addend == 0;
        return is_whole.then_some(Contents::Address(Place::Symbol(relocation.target)));
    }
    let bits = (offset..end).rev().fold(0, |bits, at| bits << 8 | u64::from(*bytes.get(at as usize).unwrap_or(&0)));
    Some(Contents::Number(Const::new(ty, bits)))
}
