//! Whether two accesses can touch the same byte. Types play no part in the answer.

use std::ops::Range;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use smallvec::{SmallVec, smallvec};

use super::{Library, Object, Objects};
use crate::analysis::Cfg;
use crate::ir::{Const, Function, Inst, Kind, Linkage, Op, Operand, Place, Symbol, SymbolId, SymbolKind, Type, Var};

/// A value of type `ty` in memory at `address`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub address: Operand,
    pub ty: Type,
}

impl Access {
    /// What a load or a store of any kind touches, at most.
    pub fn of(function: &Function, inst: &Inst) -> Option<Access> {
        let ty = match inst.kind {
            Kind::Load { .. } | Kind::MaskedLoad | Kind::Peek => function.type_of(inst.results[0]),
            Kind::Store { .. } | Kind::MaskedStore => function.type_of(inst.operands[1]),
            _ => return None,
        };
        Some(Access { address: inst.operands[0], ty })
    }
}

/// Names the part of an address that is not constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Base(u32);

/// An address as a base and a number of bytes. However they were computed, `&a[i]` and `&a[i + 1]` share a base.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Position {
    pub base: Base,
    pub offset: i64,
}

impl Position {
    /// The offsets that a value of type `ty` covers from here.
    pub fn extent(self, ty: Type) -> Range<i64> {
        self.offset..self.offset + i64::from(ty.bytes())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Atom {
    Place(Place),
    /// Its value, sign-extended.
    Var(Var),
}

/// Atoms in order, each with its factor.
type Terms = SmallVec<[(Atom, i64); 2]>;

const MOST_TERMS: usize = 6;
/// Offsets stay below this, so that they can be compared without a thought for wrapping.
const FARTHEST: u64 = 1 << 40;

/// Alias queries. They outlive changes to the function that keep the value of each variable; about newer variables
/// they assume the worst.
pub struct Aliases {
    pub objects: Objects,
    bases: IndexSet<Terms, FxBuildHasher>,
    positions: Vec<Option<Position>>,
    /// The variables whose sum may have wrapped, and so is only right modulo 2^64, and their bases.
    wrapped_vars: FxHashSet<Var>,
    wrapped_bases: FxHashSet<Base>,
    /// The callees that are library functions wherever they are called.
    library: FxHashMap<SymbolId, Option<Library>>,
}

impl Aliases {
    pub fn new(function: &Function, cfg: &Cfg, symbols: &[Symbol]) -> Aliases {
        let mut aliases = Aliases {
            objects: Objects::new(function, cfg, symbols),
            bases: IndexSet::default(),
            positions: vec![None; function.vars.len()],
            wrapped_vars: FxHashSet::default(),
            wrapped_bases: FxHashSet::default(),
            library: FxHashMap::default(),
        };
        let mut assignments = vec![0u32; function.vars.len()];
        let parameters = function.params.iter().map(|param| param.var);
        for var in parameters.chain(function.blocks.iter().flat_map(|block| block.definitions())) {
            assignments[var.index()] += 1;
        }
        for inst in cfg.order().iter().flat_map(|&block| &function.blocks[block].insts) {
            if let Kind::Call(call) = &inst.kind
                && let Some(callee) = call.callee
            {
                let library = Library::called_by(inst, function, symbols);
                let known = aliases.library.entry(callee).or_insert(library);
                *known = known.and(library);
            } else if inst.results.iter().chain(&vars_of(inst)).all(|var| assignments[var.index()] == 1)
                && let Some((terms, offset)) = aliases.sum_for(function, inst)
                && terms.len() <= MOST_TERMS
                && offset.unsigned_abs() < FARTHEST
            {
                let wraps =
                    may_wrap(inst, &terms) || vars_of(inst).iter().any(|var| aliases.wrapped_vars.contains(var));
                let base = aliases.place(inst.results[0], terms, offset);
                if wraps {
                    aliases.wrapped_vars.insert(inst.results[0]);
                    aliases.wrapped_bases.insert(base);
                }
            }
            if let Some(var) = Access::of(function, inst).and_then(|access| access.address.var())
                && aliases.positions[var.index()].is_none()
            {
                aliases.place(var, smallvec![(Atom::Var(var), 1)], 0);
            }
        }
        aliases
    }

    fn place(&mut self, var: Var, terms: Terms, offset: i64) -> Base {
        let base = Base(self.bases.insert_full(terms).0 as u32);
        self.positions[var.index()] = Some(Position { base, offset });
        base
    }

    /// The sign-extended result of `inst` as terms and a constant.
    fn sum_for(&self, function: &Function, inst: &Inst) -> Option<(Terms, i64)> {
        if let Kind::Address(place) = inst.kind {
            return Some((smallvec![(Atom::Place(place), 1)], 0));
        }
        let (op, ty) = (inst.op()?, function.type_of(inst.results[0]));
        // Narrow arithmetic is the same as wide only where it cannot overflow.
        let exact = ty == Type::I64 || (ty == Type::I32 && inst.is_strict() && op != Op::Shl);
        let parts: SmallVec<[(Operand, i64); 2]> = match (op, inst.operands.as_slice()) {
            (Op::Copy | Op::SExt, &[value]) if ty == Type::I64 || ty == Type::I32 => smallvec![(value, 1)],
            _ if !exact => return None,
            (Op::Add, &[left, right]) => smallvec![(left, 1), (right, 1)],
            (Op::Sub, &[left, right]) => smallvec![(left, 1), (right, -1)],
            (Op::Mul, &[value, Operand::Const(factor)] | &[Operand::Const(factor), value]) => {
                smallvec![(value, factor.signed())]
            }
            (Op::Shl, &[value, Operand::Const(amount)]) => smallvec![(value, 1 << (amount.bits % 64))],
            _ => return None,
        };
        let (mut terms, mut constant) = (Terms::new(), 0i64);
        for (operand, scale) in parts {
            let (inner, offset) = match (operand, self.position(operand)) {
                (Operand::Const(constant), _) => (&[][..], constant.signed()),
                (_, Some(position)) => (&self.bases[position.base.0 as usize][..], position.offset),
                (Operand::Var(var), None) => (&[(Atom::Var(var), 1)][..], 0),
            };
            constant = constant.wrapping_add(offset.wrapping_mul(scale));
            for &(atom, factor) in inner {
                match terms.binary_search_by_key(&atom, |term| term.0) {
                    Ok(at) => terms[at].1 = terms[at].1.wrapping_add(factor.wrapping_mul(scale)),
                    Err(at) => terms.insert(at, (atom, factor.wrapping_mul(scale))),
                }
            }
        }
        terms.retain(|term| term.1 != 0);
        Some((terms, constant))
    }

    /// The base and offset of a variable that is used as an address, or is a sum.
    pub fn position(&self, address: Operand) -> Option<Position> {
        *self.positions.get(address.var()?.index())?
    }

    /// The variables that `base` is made of.
    pub fn variables(&self, base: Base) -> impl Iterator<Item = Var> + '_ {
        self.bases[base.0 as usize].iter().filter_map(|term| if let Atom::Var(var) = term.0 { Some(var) } else { None })
    }

    /// The place that `address` lies in, if it is at a constant offset, and that offset.
    pub fn fixed(&self, address: Operand) -> Option<(Place, i64)> {
        let position = self.position(address)?;
        let [(Atom::Place(place), 1)] = self.bases[position.base.0 as usize][..] else { return None };
        Some((place, position.offset))
    }

    /// Whether a load from `access` is sure not to trap, because it lies within a slot or defined data.
    pub fn is_mapped(&self, access: Access, function: &Function, symbols: &[Symbol]) -> bool {
        self.fixed(access.address).is_some_and(|(place, offset)| {
            offset >= 0 && size_of(place, function, symbols) >= Some(offset as u64 + u64::from(access.ty.bytes()))
        })
    }

    /// Whether the addresses may lie in one object, at any offsets and at any two times. This is the question to
    /// ask about different iterations of a loop.
    pub fn may_share_object(&self, a: Operand, b: Operand) -> bool {
        let (Some(a), Some(b)) = (self.objects.at(a), self.objects.at(b)) else { return true };
        a.iter().any(|&a| b.iter().any(|&b| self.objects.may_coincide(a, b)))
    }

    /// Whether the accesses may have a byte in common, when no variable of theirs changes between the two.
    pub fn may_overlap(&self, a: Access, b: Access) -> bool {
        match (self.position(a.address), self.position(b.address)) {
            (Some(first), Some(second)) if first.base == second.base => {
                let (first, second) = (first.extent(a.ty), second.extent(b.ty));
                first.start < second.end && second.start < first.end
            }
            (Some(first), Some(second)) if self.interleave((first, a.ty), (second, b.ty)) => false,
            _ => self.may_share_object(a.address, b.address),
        }
    }

    /// Whether two values are different fields of one array's elements, whatever their indices: their bases differ by a
    /// multiple of some stride, within which they lie apart.
    pub(super) fn interleave(&self, (a, a_type): (Position, Type), (b, b_type): (Position, Type)) -> bool {
        let [left, right] = [a, b].map(|position| &self.bases[position.base.0 as usize]);
        let factor = |terms: &Terms, atom: Atom| terms.iter().find(|term| term.0 == atom).map_or(0, |term| term.1);
        let differences = left.iter().chain(right).map(|&(atom, _)| factor(left, atom).abs_diff(factor(right, atom)));
        let mut stride = differences.fold(0, gcd);
        if self.wrapped_bases.contains(&a.base) || self.wrapped_bases.contains(&b.base) {
            stride &= stride.wrapping_neg();
        }
        let gap = i128::from(b.offset - a.offset).checked_rem_euclid(stride.into());
        gap.is_some_and(|gap| gap >= a_type.bytes().into() && gap + i128::from(b_type.bytes()) <= stride.into())
    }

    /// Whether `inst`, a call or anything else, may change a part of the object at `address`.
    pub fn may_write(&self, inst: &Inst, address: Operand) -> bool {
        self.reaches(&self.written_by(inst), address)
    }

    /// Whether `inst` may read a part of the object at `address`.
    pub fn may_read(&self, inst: &Inst, address: Operand) -> bool {
        self.reaches(&self.read_by(inst), address)
    }

    fn reaches(&self, touched: &[Operand], address: Operand) -> bool {
        touched.iter().any(|&touched| self.may_share_object(touched, address))
    }

    pub fn library(&self, inst: &Inst) -> Option<Library> {
        let Kind::Call(call) = &inst.kind else { return None };
        *self.library.get(&call.callee?)?
    }

    /// Addresses in each of the objects that `inst` may write. A constant stands for all that has escaped.
    pub fn written_by(&self, inst: &Inst) -> SmallVec<[Operand; 2]> {
        match (&inst.kind, self.library(inst)) {
            (Kind::Store { .. } | Kind::MaskedStore | Kind::VaStart, _) | (_, Some(Library::Fill | Library::Free)) => {
                smallvec![inst.operands[0]]
            }
            (Kind::Call(_), None | Some(Library::Stop | Library::Resume)) => smallvec![ANYWHERE],
            _ => smallvec![],
        }
    }

    /// The same for what it may read.
    pub fn read_by(&self, inst: &Inst) -> SmallVec<[Operand; 2]> {
        match (&inst.kind, self.library(inst)) {
            (Kind::Load { .. } | Kind::MaskedLoad | Kind::Peek, _) => smallvec![inst.operands[0]],
            (_, Some(Library::Inspect)) => inst.operands.iter().copied().take(2).collect(),
            (_, Some(Library::Fill)) => smallvec![inst.operands[1]],
            (Kind::Call(_), None | Some(Library::Stop | Library::Resume)) => smallvec![ANYWHERE],
            _ => smallvec![],
        }
    }

    /// The objects at an address that is as old as the analysis.
    pub fn objects_at(&self, address: Operand) -> &[Object] {
        self.objects.at(address).expect("the address should be as old as the analysis")
    }
}

const ANYWHERE: Operand = Operand::Const(Const { ty: Type::I64, bits: 1 });

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

/// Whether `inst`, which sums to `terms`, may overflow. A field's offset cannot take a valid address that far.
fn may_wrap(inst: &Inst, terms: &Terms) -> bool {
    let largest = terms.iter().map(|term| term.1.unsigned_abs()).max().unwrap_or(0);
    largest >= 1 << 31
        || match inst.op() {
            Some(Op::Shl) => true,
            Some(Op::Mul) => !inst.is_strict(),
            Some(Op::Add | Op::Sub) => !inst.is_strict() && largest > 1 && vars_of(inst).len() > 1,
            _ => false,
        }
}

fn vars_of(inst: &Inst) -> SmallVec<[Var; 3]> {
    inst.operands.iter().filter_map(|operand| operand.var()).collect()
}

/// The size of a place whose contents this module defines for good.
pub(super) fn size_of(place: Place, function: &Function, symbols: &[Symbol]) -> Option<u64> {
    match place {
        Place::Slot(slot) => Some(function.slots[slot].layout.size),
        Place::Table(table) => Some(function.tables[table].bytes.len() as u64),
        Place::Symbol(symbol) => match &symbols[symbol.index()] {
            Symbol { linkage: Linkage::Weak, .. } => None,
            Symbol { kind: SymbolKind::Data(Some(data)), .. } => Some(data.size),
            _ => None,
        },
    }
}
