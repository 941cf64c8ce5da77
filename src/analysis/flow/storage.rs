//! What each statement reads and writes, with accesses through pointers resolved by the points-to sets.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::aliases::size_of;
use super::{Access, Aliases, Object, Point, PointsTo, Solution};
use crate::analysis::Structure;
use crate::ir::{Exit, Function, Inst, Kind, Operand, Place, Symbol, SymbolKind, Var};

/// Something that holds a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Storage {
    Var(Var),
    Place(Place),
    /// All other memory.
    Elsewhere,
}

/// A call touches every exposed place, so only this many are told apart.
const MOST_EXPOSED: usize = 32;

#[derive(Clone, Debug, Default)]
pub struct Statement {
    pub reads: SmallVec<[Storage; 2]>,
    pub writes: SmallVec<[Storage; 1]>,
    /// It is sure to overwrite the whole of each thing that it writes.
    pub replaces: bool,
}

/// The reads and writes of every statement.
#[derive(Default)]
pub struct Effects {
    blocks: Vec<Vec<Statement>>,
    vars: usize,
    places: IndexSet<Place, FxBuildHasher>,
    exposed: Vec<Place>,
}

impl Effects {
    /// Leaves memory out.
    pub fn on_variables(function: &Function) -> Effects {
        let variables = |operand: Operand| operand.var().map(Storage::Var);
        let blocks = function.blocks.iter().map(|block| {
            let insts = block.insts.iter().map(|inst| Statement {
                reads: inst.operands.iter().copied().filter_map(variables).collect(),
                writes: inst.results.iter().copied().map(Storage::Var).collect(),
                replaces: true,
            });
            let reads = block.terminator.uses().filter_map(variables).collect();
            insts.chain([Statement { reads, ..Statement::default() }]).collect()
        });
        Effects { blocks: blocks.collect(), vars: function.vars.len(), ..Effects::default() }
    }

    /// Covers variables and memory.
    pub fn new(function: &Function, structure: &Structure, aliases: &Aliases, symbols: &[Symbol]) -> Effects {
        let mut effects = Effects::on_variables(function);
        effects.add_memory(function, structure, aliases, symbols);
        effects
    }

    /// Leaves variables out.
    pub fn on_memory(function: &Function, structure: &Structure, aliases: &Aliases, symbols: &[Symbol]) -> Effects {
        let blocks = function.blocks.iter().map(|block| vec![Statement::default(); block.insts.len() + 1]).collect();
        let mut effects = Effects { blocks, vars: function.vars.len(), ..Effects::default() };
        effects.add_memory(function, structure, aliases, symbols);
        effects
    }

    fn add_memory(&mut self, function: &Function, structure: &Structure, aliases: &Aliases, symbols: &[Symbol]) {
        self.choose_places(function, aliases, symbols);
        let pointers = Solution::new(function, structure, PointsTo::new(function, aliases));
        for &block in structure.cfg.order() {
            pointers.walk(block, |point, fact| {
                let resolve = |addresses: &[Operand]| {
                    self.resolve(addresses.iter().flat_map(|&address| pointers.problem.targets(fact, address)), aliases)
                };
                let Some(inst) = function.blocks[block].insts.get(point.index) else {
                    if function.blocks[block].terminator.exit == Exit::Return {
                        let visible = self.outliving().collect::<Vec<_>>();
                        self.blocks[block.index()][point.index].reads.extend(visible);
                    }
                    return;
                };
                let (reads, writes) = (resolve(&aliases.read_by(inst)), resolve(&aliases.written_by(inst)));
                let statement = &mut self.blocks[block.index()][point.index];
                if !writes.is_empty() {
                    statement.replaces = overwrites(inst, &writes, function, symbols);
                }
                statement.reads.extend(reads);
                statement.writes.extend(writes);
            });
        }
    }

    fn choose_places(&mut self, function: &Function, aliases: &Aliases, symbols: &[Symbol]) {
        for inst in function.blocks.iter().flat_map(|block| &block.insts) {
            let Kind::Address(place) = inst.kind else { continue };
            let is_code = matches!(place, Place::Symbol(id) if symbols[id.index()].kind == SymbolKind::Function);
            if is_code || aliases.objects.is_read_only(Object::Place(place)) {
                continue;
            }
            if !aliases.objects.is_exposed(Object::Place(place)) {
                self.places.insert(place);
            } else if self.exposed.len() < MOST_EXPOSED && self.places.insert(place) {
                self.exposed.push(place);
            }
        }
    }

    fn resolve(&self, objects: impl Iterator<Item = Object>, aliases: &Aliases) -> Vec<Storage> {
        let mut storages = Vec::new();
        for object in objects {
            match object {
                Object::Place(place) if self.places.contains(&place) => storages.push(Storage::Place(place)),
                _ if aliases.objects.is_read_only(object) => storages.push(Storage::Elsewhere),
                _ => {
                    let hit = |place: &&Place| aliases.objects.may_coincide(object, Object::Place(**place));
                    storages.extend(self.exposed.iter().filter(hit).copied().map(Storage::Place));
                    storages.push(Storage::Elsewhere);
                }
            }
        }
        storages.sort();
        storages.dedup();
        storages
    }

    /// The memory that the caller can still see after a return.
    fn outliving(&self) -> impl Iterator<Item = Storage> + '_ {
        let globals = self.exposed.iter().filter(|place| matches!(place, Place::Symbol(_)));
        globals.copied().map(Storage::Place).chain([Storage::Elsewhere])
    }

    pub fn at(&self, point: Point) -> &Statement {
        &self.blocks[point.block.index()][point.index]
    }

    /// The memory that is told apart.
    pub fn memory(&self) -> impl Iterator<Item = Storage> + '_ {
        self.places.iter().copied().map(Storage::Place).chain([Storage::Elsewhere])
    }

    pub(super) fn storage_count(&self) -> usize {
        self.vars + self.places.len() + 1
    }

    pub(super) fn number(&self, storage: Storage) -> usize {
        match storage {
            Storage::Var(var) => var.index(),
            Storage::Place(place) => self.vars + self.places.get_index_of(&place).unwrap_or(self.places.len()),
            Storage::Elsewhere => self.vars + self.places.len(),
        }
    }

    pub(super) fn storage(&self, number: usize) -> Storage {
        match number.checked_sub(self.vars) {
            None => Storage::Var(Var::new(number)),
            Some(place) => self.places.get_index(place).map_or(Storage::Elsewhere, |&place| Storage::Place(place)),
        }
    }
}

/// Whether `inst` is a store with just one possible target, which it fills.
fn overwrites(inst: &Inst, targets: &[Storage], function: &Function, symbols: &[Symbol]) -> bool {
    let (Kind::Store { .. }, &[Storage::Place(place)]) = (&inst.kind, targets) else { return false };
    Access::of(function, inst).map(|access| u64::from(access.ty.bytes())) == size_of(place, function, symbols)
}

impl Statement {
    /// What holds nothing of its old value afterwards.
    pub fn kills(&self) -> impl Iterator<Item = Storage> + '_ {
        self.writes.iter().copied().filter(|storage| self.replaces || matches!(storage, Storage::Var(_)))
    }
}
