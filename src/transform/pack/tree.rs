//! The bundles of like instructions under a bundle of stores. Each becomes one instruction where its last member was.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::flow::{Access, Aliases};
use crate::cost::CostTable;
use crate::ir::{BlockId, Builder, Function, Inst, Kind, Op, Operand, Shape, Type, Var};

const DEEPEST: u32 = 12;
/// The least cycles of throughput that any instruction takes.
const SLOT: f64 = 0.25;
/// The cycles that a tree must save, against what the costs leave out.
const LEAST_GAIN: f64 = 1.0;

pub struct Surroundings<'a> {
    pub aliases: &'a Aliases,
    pub costs: &'a CostTable,
    pub exported: &'a [bool],
    pub is_invariant: &'a dyn Fn(Operand) -> bool,
}

/// A vector operand.
#[derive(Clone)]
enum Input {
    Bundle(usize),
    /// The lanes were taken from this vector.
    Whole(Operand),
    Scalars(Vec<Operand>),
}

struct Bundle {
    /// Positions in the block, by lane.
    members: Vec<usize>,
    inputs: Vec<Input>,
}

impl Bundle {
    fn position(&self) -> usize {
        self.members.iter().copied().max().expect("a bundle has lanes")
    }
}

/// Each bundle comes after its inputs, and so the stores are last.
pub struct Tree(Vec<Bundle>);

struct Grower<'a> {
    function: &'a Function,
    insts: &'a [Inst],
    surroundings: &'a Surroundings<'a>,
    positions: FxHashMap<Var, usize>,
    stores: Vec<usize>,
    bundles: Vec<Bundle>,
    bundled: FxHashSet<usize>,
}

impl Tree {
    /// The tree for the stores of `ty` to `addresses`, if it is safe and pays.
    pub fn grow(
        function: &Function,
        block: BlockId,
        addresses: &[Operand],
        ty: Type,
        surroundings: &Surroundings,
    ) -> Option<Tree> {
        let insts = &function.blocks[block].insts;
        let stores_to = |inst: &Inst, address| {
            inst.kind == Kind::Store { volatile: false } && Access::of(function, inst) == Some(Access { address, ty })
        };
        let stores = addresses.iter().map(|&address| insts.iter().rposition(|inst| stores_to(inst, address)));
        let stores: Vec<usize> = stores.collect::<Option<_>>()?;
        let positions = insts.iter().enumerate().filter_map(|(at, inst)| Some((*inst.results.first()?, at))).collect();
        let bundled = stores.iter().copied().collect();
        let mut grower =
            Grower { function, insts, surroundings, positions, stores: stores.clone(), bundles: Vec::new(), bundled };
        if !grower.can_meet(&stores) {
            return None;
        }
        let inputs = vec![grower.input(stores.iter().map(|&store| insts[store].operands[1]).collect(), DEEPEST)];
        grower.bundles.push(Bundle { members: stores, inputs });
        (grower.gain()? >= LEAST_GAIN).then_some(Tree(grower.bundles))
    }

    /// Each scalar result becomes a lane of its vector. Most of those are then dead.
    pub fn apply(self, function: &mut Function, block: BlockId) {
        let insts = std::mem::take(&mut function.blocks[block].insts);
        let mut vectors: Vec<Option<Operand>> = vec![None; self.0.len()];
        for (position, inst) in insts.iter().enumerate() {
            let Some(index) = self.0.iter().position(|bundle| bundle.members.contains(&position)) else {
                function.blocks[block].insts.push(inst.clone());
                continue;
            };
            let bundle = &self.0[index];
            if bundle.position() != position {
                continue;
            }
            let (first, lanes) = (&insts[bundle.members[0]], bundle.members.len() as u32);
            let mut builder = Builder::new(function, block, first.loc);
            let mut operands: Vec<Operand> =
                first.operands.first().copied().filter(|_| first.op().is_none()).into_iter().collect();
            operands.extend(bundle.inputs.iter().map(|input| match input {
                Input::Bundle(earlier) => vectors[*earlier].expect("an input's last member comes first"),
                Input::Whole(vector) => *vector,
                Input::Scalars(scalars) if is_uniform(scalars) => {
                    builder.cast(Op::Splat, builder.type_of(scalars[0]).with_lanes(lanes), scalars[0])
                }
                Input::Scalars(scalars) => builder.op(Op::Vector, scalars),
            }));
            let Some(&result) = first.results.first() else {
                builder.effect(first.kind.clone(), &operands);
                continue;
            };
            let kind = first.op().map_or(first.kind.clone(), |op| Kind::Compute { op, strict: false });
            let vector = builder.value(kind, builder.type_of(result.into()).with_lanes(lanes), &operands);
            vectors[index] = Some(vector);
            function.blocks[block].insts.extend(bundle.members.iter().zip(0..).map(|(&member, lane)| {
                Inst::compute(Op::Lane, insts[member].results[0], &[vector, Operand::int(Type::I32, lane)], first.loc)
            }));
        }
    }
}

fn is_uniform(scalars: &[Operand]) -> bool {
    scalars.iter().all(|&scalar| scalar == scalars[0])
}

impl Grower<'_> {
    fn definition(&self, operand: Operand) -> Option<&Inst> {
        Some(&self.insts[*self.positions.get(&operand.var()?)?])
    }

    fn input(&mut self, scalars: Vec<Operand>, depth: u32) -> Input {
        let members: Option<Vec<usize>> =
            scalars.iter().map(|scalar| self.positions.get(&scalar.var()?).copied()).collect();
        members.and_then(|members| self.bundle(members, depth)).unwrap_or(Input::Scalars(scalars))
    }

    fn bundle(&mut self, members: Vec<usize>, depth: u32) -> Option<Input> {
        if let Some(known) = self.bundles.iter().position(|bundle| bundle.members == members) {
            return Some(Input::Bundle(known));
        }
        let (insts, lanes) = (self.insts, members.len() as u32);
        let (first, each) = (&insts[members[0]], || members.iter().map(|&member| &insts[member]));
        if first.op() == Some(Op::Lane) && u32::from(self.function.type_of(first.operands[0]).lanes) == lanes {
            let is_lane = |(inst, lane): (&Inst, i64)| {
                inst.op() == Some(Op::Lane) && inst.operands[..] == [first.operands[0], Operand::int(Type::I32, lane)]
            };
            return each().zip(0..).all(is_lane).then_some(Input::Whole(first.operands[0]));
        }
        let types = |inst: &Inst| -> Vec<Type> {
            inst.operands
                .iter()
                .copied()
                .chain(inst.results.iter().map(|&var| var.into()))
                .map(|it| self.function.type_of(it))
                .collect()
        };
        let alike = each().all(|inst| inst.op() == first.op() && types(inst) == types(first));
        let fresh: FxHashSet<usize> = members.iter().copied().filter(|member| !self.bundled.contains(member)).collect();
        let fits = match first.op() {
            Some(op) => self.has_vector_form(op, &types(first), lanes) && self.shifts_alike(op, &members),
            None => {
                each().all(|inst| inst.kind == Kind::Load { volatile: false })
                    && self.are_neighbours(&members)
                    && self.can_meet(&members)
            }
        };
        if depth == 0 || !alike || fresh.len() < members.len() || !fits {
            return None;
        }
        self.bundled.extend(fresh);
        let rows: Vec<Vec<Operand>> = each().map(|inst| self.aligned_with(first, inst)).collect();
        let columns = (0..first.operands.len()).filter(|_| first.op().is_some());
        let inputs =
            columns.map(|column| self.input(rows.iter().map(|row| row[column]).collect(), depth - 1)).collect();
        self.bundles.push(Bundle { members, inputs });
        Some(Input::Bundle(self.bundles.len() - 1))
    }

    /// `types` are those of the scalar operands and then of the result.
    fn has_vector_form(&self, op: Op, types: &[Type], lanes: u32) -> bool {
        let fits = |ty: &Type| !ty.is_vector() && ty.with_lanes(lanes).is_valid();
        let [.., from, result] = *types else { return false };
        matches!(op.shape(), Shape::Int(_) | Shape::Float(_) | Shape::Cast)
            && types.iter().all(fits)
            && CostTable::has_vector_form(op, from.with_lanes(lanes), result.with_lanes(lanes))
    }

    /// Narrow lanes can be shifted only by one amount.
    fn shifts_alike(&self, op: Op, members: &[usize]) -> bool {
        let amount = |member: &usize| self.insts[*member].operands[1];
        !matches!(op, Op::Shl | Op::LShr | Op::AShr | Op::RotL)
            || self.function.type_of(amount(&members[0])).bits() >= 32
            || members.iter().all(|member| amount(member) == amount(&members[0]))
    }

    /// The operands of `inst`, exchanged if it commutes and they are then more like those of `first`.
    fn aligned_with(&self, first: &Inst, inst: &Inst) -> Vec<Operand> {
        let likeness = |a: Operand, b: Operand| match (self.definition(a), self.definition(b)) {
            _ if a == b => 2,
            (Some(a), Some(b)) if a.op().is_some() => usize::from(a.op() == b.op()),
            (Some(a), Some(b)) => {
                let base = |inst: &Inst| {
                    self.surroundings.aliases.position(*inst.operands.first()?).map(|position| position.base)
                };
                usize::from(a.kind == b.kind) + usize::from(base(a) == base(b))
            }
            (a, b) => usize::from(a.is_none() && b.is_none()),
        };
        match (&first.operands[..], &inst.operands[..]) {
            (&[a, b], &[x, y])
                if inst.op().is_some_and(Op::is_commutative)
                    && likeness(a, y) + likeness(b, x) > likeness(a, x) + likeness(b, y) =>
            {
                vec![y, x]
            }
            (_, operands) => operands.to_vec(),
        }
    }

    fn are_neighbours(&self, loads: &[usize]) -> bool {
        let ty = self.function.type_of(self.insts[loads[0]].results[0]);
        let position = |load: usize| self.surroundings.aliases.position(self.insts[load].operands[0]);
        let follows = |pair: &[usize]| {
            position(pair[0])
                .zip(position(pair[1]))
                .is_some_and(|(a, b)| a.base == b.base && a.extent(ty).end == b.offset)
        };
        !ty.is_vector() && loads.windows(2).all(follows)
    }

    /// Whether each of these loads or stores can wait for the last. The tree's stores move past its loads anyway.
    fn can_meet(&self, members: &[usize]) -> bool {
        let last = members.iter().copied().max().unwrap_or(0);
        members.iter().all(|&member| {
            let own = Access::of(self.function, &self.insts[member]).expect("it touches memory");
            let mut passed = (member + 1..last).filter(|at| !self.stores.contains(at)).map(|at| &self.insts[at]);
            passed.all(|other| match (Access::of(self.function, other), &other.kind) {
                (_, Kind::Load { volatile: true } | Kind::Store { volatile: true }) => false,
                (Some(_), _) if !other.has_effect() && !self.stores.contains(&member) => true,
                (Some(access), _) => !self.surroundings.aliases.may_overlap(own, access),
                (None, _) => !other.has_effect(),
            })
        })
    }

    /// The cycles saved; `None` if a scalar is needed before its vector is made, or is too slow to get from it.
    fn gain(&self) -> Option<f64> {
        let Surroundings { costs, exported, is_invariant, .. } = self.surroundings;
        let mut first_use: FxHashMap<Operand, usize> = FxHashMap::default();
        let mut read = |operand: Operand, at: usize| {
            first_use.entry(operand).and_modify(|first| *first = at.min(*first)).or_insert(at);
        };
        for (at, inst) in self.insts.iter().enumerate() {
            let kept = if self.bundled.contains(&at) { usize::from(inst.op().is_none()) } else { inst.operands.len() };
            inst.operands[..kept].iter().for_each(|&operand| read(operand, at));
        }
        let (mut gain, mut gathers) = (0.0, false);
        for bundle in &self.bundles {
            let (first, lanes) = (&self.insts[bundle.members[0]], bundle.members.len() as u32);
            let scalar = costs.of_inst(self.function, first).throughput;
            let vector = first.op().map_or(scalar, |op| {
                let types = [first.operands[first.operands.len() - 1], first.results[0].into()];
                let [from, result] = types.map(|operand| self.function.type_of(operand).with_lanes(lanes));
                costs.of(op, from, result).throughput
            });
            gain += f64::from(lanes) * scalar - vector.max(SLOT);
            for input in &bundle.inputs {
                let Input::Scalars(scalars) = input else { continue };
                scalars.iter().for_each(|&scalar| read(scalar, bundle.position()));
                if !scalars.iter().all(|&scalar| is_invariant(scalar)) {
                    let each = if self.function.type_of(scalars[0]).is_float() { 0.75 } else { 1.25 };
                    gain -= each * if is_uniform(scalars) { 1.0 } else { f64::from(lanes) };
                    gathers |= !is_uniform(scalars);
                }
            }
        }
        for bundle in &self.bundles {
            for (lane, &result) in bundle.members.iter().flat_map(|&member| &self.insts[member].results).enumerate() {
                let outside = exported.get(result.index()).is_some_and(|&exported| exported);
                let Some(needed) = first_use.get(&result.into()).copied().or(outside.then_some(usize::MAX)) else {
                    continue;
                };
                // The round trip through a vector could lengthen a carried chain.
                if needed <= bundle.position() || gathers || self.function.type_of(result).is_int() {
                    return None;
                }
                gain -= if lane == 0 { 0.0 } else { 0.5 };
            }
        }
        Some(gain)
    }
}
