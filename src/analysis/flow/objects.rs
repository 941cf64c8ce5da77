//! The objects that a pointer can lead to, how instructions pass them on, and which of them escape.
//!
//! An address is an integer here, so every value has an origin: the objects whose addresses went into it.

use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};

use super::Library;
use crate::analysis::Cfg;
use crate::ir::{Function, Inst, Kind, Op, Operand, Place, SourceType, Symbol, SymbolKind, Var};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Object {
    Place(Place),
    /// All that one `malloc` or `alloca` returns, named by its result.
    Allocation(Var),
    /// What a `restrict` parameter points to, or one that is passed by value.
    Exclusive(Var),
    /// What another pointer parameter points to.
    Argument(Var),
    /// Anything that has escaped.
    Unknown,
}

/// Sorted objects. It is empty for null, and for what has no value yet.
pub type Origin = SmallVec<[Object; 2]>;

/// A value that may come from more objects than this lets them escape.
const WIDEST_ORIGIN: usize = 12;

pub(super) fn unite(origin: &mut Origin, other: &[Object]) -> bool {
    let before = origin.len();
    for object in other {
        if let Err(at) = origin.binary_search(object) {
            origin.insert(at, *object);
        }
    }
    origin.len() != before
}

pub(super) fn constant_origin(operand: Operand) -> &'static [Object] {
    if operand.constant().is_some_and(|constant| constant.bits == 0) { &[] } else { &[Object::Unknown] }
}

pub(super) fn parameter_object(var: Var, source: SourceType) -> Object {
    match source {
        SourceType::Pointer { restrict: true, .. } | SourceType::ByValue(_) => Object::Exclusive(var),
        SourceType::Pointer { .. } => Object::Argument(var),
        _ => Object::Unknown,
    }
}

/// The origin of each result of `inst`, given those of its operands.
pub(super) fn derive(
    inst: &Inst,
    library: Option<Library>,
    objects: &Objects,
    origin_of: impl Fn(Operand) -> Origin,
) -> Origin {
    let unknown = || smallvec![Object::Unknown];
    let is_number = |origin: &Origin| origin.iter().all(|&object| object == Object::Unknown);
    let op = match (&inst.kind, library) {
        (&Kind::Address(place), _) => return smallvec![Object::Place(place)],
        (Kind::Alloca, _) | (_, Some(Library::Allocate)) => {
            return inst.results.iter().take(1).map(|&result| Object::Allocation(result)).collect();
        }
        (_, Some(Library::Fill)) => return origin_of(inst.operands[0]),
        (&Kind::Compute { op, .. }, _) if !op.is_comparison() => op,
        _ => return unknown(),
    };
    let origins: SmallVec<[Origin; 3]> = inst.operands.iter().map(|&operand| origin_of(operand)).collect();
    let mut origin = match (op, origins.as_slice()) {
        // It may be the distance between two pointers, which then leads into whatever it is added to.
        (Op::Sub, _) if objects.may_be_address(inst.operands[1]) => unknown(),
        (Op::Add | Op::Sub, [pointer, offset]) | (Op::Add, [offset, pointer])
            if is_number(offset) && !is_number(pointer) =>
        {
            return pointer.clone();
        }
        (Op::Select, [_, then, otherwise]) => {
            let mut origin = then.clone();
            unite(&mut origin, otherwise);
            return origin;
        }
        (Op::Copy, _) => Origin::new(),
        _ => unknown(),
    };
    for other in &origins {
        unite(&mut origin, other);
    }
    origin
}

/// The origin of each variable over all its assignments, and the objects that escape.
pub struct Objects {
    origins: Vec<Origin>,
    /// The variables that are only ever assigned products and extensions.
    is_offset: Vec<bool>,
    escaped: FxHashSet<Object>,
    read_only: FxHashSet<Place>,
}

impl Objects {
    pub fn new(function: &Function, cfg: &Cfg, symbols: &[Symbol]) -> Objects {
        let origins = vec![Origin::new(); function.vars.len()];
        let mut objects = Objects {
            origins,
            is_offset: offsets(function),
            escaped: FxHashSet::default(),
            read_only: FxHashSet::default(),
        };
        for param in &function.params {
            objects.origins[param.var.index()].push(parameter_object(param.var, param.source));
        }
        while objects.propagate(function, cfg, symbols) {}
        for &block in cfg.order() {
            for inst in &function.blocks[block].insts {
                objects.note_escapes(inst, Library::called_by(inst, function, symbols));
                match inst.kind {
                    Kind::Address(place) if is_read_only(place, symbols) => _ = objects.read_only.insert(place),
                    _ => {}
                }
            }
        }
        objects
    }

    /// One sweep in reverse postorder, which says whether it learnt anything.
    fn propagate(&mut self, function: &Function, cfg: &Cfg, symbols: &[Symbol]) -> bool {
        let mut changed = false;
        for &block in cfg.order() {
            let block = &function.blocks[block];
            for inst in block.insts.iter().filter(|inst| !inst.results.is_empty()) {
                let library = Library::called_by(inst, function, symbols);
                let origin = derive(inst, library, self, |operand| self.behind(operand).into());
                for &result in &inst.results {
                    changed |= self.widen(result, &origin);
                }
            }
            for edge in &block.terminator.edges {
                for (&param, &argument) in function.blocks[edge.target].params.iter().zip(&edge.arguments) {
                    changed |= self.widen(param, &Origin::from(self.behind(argument)));
                }
            }
        }
        changed
    }

    fn widen(&mut self, var: Var, incoming: &[Object]) -> bool {
        let origin = &mut self.origins[var.index()];
        let mut changed = false;
        for &object in incoming {
            let fits = origin.len() < WIDEST_ORIGIN || origin.contains(&object);
            if !fits {
                self.escaped.insert(object);
            }
            changed |= unite(origin, &[if fits { object } else { Object::Unknown }]);
        }
        changed
    }

    fn note_escapes(&mut self, inst: &Inst, library: Option<Library>) {
        let leaked = match inst.kind {
            Kind::Store { .. } | Kind::MaskedStore => &inst.operands[1..2],
            Kind::Call(_) if library.is_none_or(|library| matches!(library, Library::Stop | Library::Resume)) => {
                &inst.operands[..]
            }
            _ => &[],
        };
        for var in leaked.iter().filter_map(|operand| operand.var()) {
            self.escaped.extend(&self.origins[var.index()]);
        }
    }

    fn may_be_address(&self, operand: Operand) -> bool {
        operand.var().is_some_and(|var| !self.is_offset[var.index()])
    }

    fn behind(&self, operand: Operand) -> &[Object] {
        operand.var().map_or(constant_origin(operand), |var| &self.origins[var.index()])
    }

    /// What an access at `address` may touch. `None` for a variable that is newer than the analysis.
    pub fn at(&self, address: Operand) -> Option<&[Object]> {
        if address.var().is_some_and(|var| var.index() >= self.origins.len()) {
            return None;
        }
        Some(Some(self.behind(address)).filter(|origin| !origin.is_empty()).unwrap_or(&[Object::Unknown]))
    }

    /// Whether code elsewhere, or a pointer read from memory, can reach `object` while the function runs.
    pub fn is_exposed(&self, object: Object) -> bool {
        matches!(object, Object::Place(Place::Symbol(_)) | Object::Argument(_) | Object::Unknown)
            || self.escaped.contains(&object)
    }

    pub fn is_read_only(&self, object: Object) -> bool {
        matches!(object, Object::Place(place) if self.read_only.contains(&place))
    }

    /// Whether the two may be one, as far as it matters: what is never written conflicts only with itself.
    pub fn may_coincide(&self, a: Object, b: Object) -> bool {
        match (a.min(b), a.max(b)) {
            _ if a == b => true,
            _ if self.is_read_only(a) || self.is_read_only(b) => false,
            (other, Object::Unknown) => self.is_exposed(other),
            (Object::Place(Place::Symbol(_)) | Object::Argument(_), Object::Argument(_)) => true,
            _ => false,
        }
    }
}

fn offsets(function: &Function) -> Vec<bool> {
    let mut is_offset = vec![true; function.vars.len()];
    function.params.iter().for_each(|param| is_offset[param.var.index()] = false);
    for block in &function.blocks {
        let others =
            block.insts.iter().filter(|inst| !matches!(inst.op(), Some(Op::Mul | Op::Shl | Op::SExt | Op::ZExt)));
        block.params.iter().chain(others.flat_map(|inst| &inst.results)).for_each(|var| is_offset[var.index()] = false);
    }
    is_offset
}

fn is_read_only(place: Place, symbols: &[Symbol]) -> bool {
    match place {
        Place::Symbol(symbol) => {
            matches!(&symbols[symbol.index()].kind, SymbolKind::Data(Some(data)) if data.read_only)
        }
        Place::Slot(_) => false,
        Place::Table(_) => true,
    }
}
