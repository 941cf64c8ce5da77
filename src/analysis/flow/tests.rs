//! Compares each analysis with its definition in terms of paths, by a search that shares no code with it.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::strategy::ValueTree;

use super::sample;
use super::*;
use crate::analysis::Structure;
use crate::ir::{BlockId, Exit, Function, Inst, Kind, Module, Op, Operand, Place, Var};

/// The statements of a sample, as a graph.
struct Paths<'m> {
    module: &'m Module,
    function: &'m Function,
    structure: Structure,
}

const START: Point = Point { block: BlockId::ENTRY, index: 0 };

impl<'m> Paths<'m> {
    fn new(module: &'m Module) -> Paths<'m> {
        let function = &module.functions[0];
        Paths { module, function, structure: Structure::new(function) }
    }

    fn inst(&self, point: Point) -> Option<&'m Inst> {
        self.function.blocks[point.block].insts.get(point.index)
    }

    fn after(&self, point: Point) -> Vec<Point> {
        match self.inst(point) {
            Some(_) => vec![Point { index: point.index + 1, ..point }],
            None => {
                self.function.blocks[point.block].terminator.targets().map(|block| Point { block, index: 0 }).collect()
            }
        }
    }

    /// The statements that a path from one of `starts` arrives at, if it goes on only past those that are `open`.
    fn arrivals(&self, starts: Vec<Point>, open: impl Fn(Point) -> bool) -> BTreeSet<Point> {
        let (mut seen, mut work) = (BTreeSet::new(), starts);
        while let Some(point) = work.pop() {
            if seen.insert(point) && open(point) {
                work.extend(self.after(point));
            }
        }
        seen
    }

    fn reachable(&self) -> BTreeSet<Point> {
        self.arrivals(vec![START], |_| true)
    }

    fn assigns(&self, point: Point, var: Var) -> bool {
        self.inst(point).is_some_and(|inst| inst.results.contains(&var))
    }

    /// Each statement, with each pointer and the place that it points to on some path to there.
    fn pointees(&self) -> BTreeSet<(Point, Var, Place)> {
        let (mut seen, mut work) = (BTreeSet::new(), vec![(START, vec![None; self.function.vars.len()])]);
        while let Some((point, mut state)) = work.pop() {
            if !seen.insert((point, state.clone())) {
                continue;
            }
            if let Some(inst) = self.inst(point).filter(|inst| !inst.results.is_empty()) {
                state[inst.results[0].index()] = match (&inst.kind, inst.operands.first()) {
                    (&Kind::Address(place), _) => Some(place),
                    (Kind::Compute { op: Op::Copy, .. }, Some(Operand::Var(source))) => state[source.index()],
                    _ => None,
                };
            }
            work.extend(self.after(point).into_iter().map(|next| (next, state.clone())));
        }
        let pairs = |(point, state): (Point, Vec<Option<Place>>)| {
            state.into_iter().enumerate().filter_map(move |(var, place)| Some((point, Var::new(var), place?)))
        };
        seen.into_iter().flat_map(pairs).collect()
    }

    /// What each statement may read, may write, and is sure to overwrite.
    fn accesses(&self) -> impl Fn(Point) -> [Vec<Storage>; 3] {
        let pointees = self.pointees();
        move |point| {
            let block = &self.function.blocks[point.block];
            let operands = self.inst(point).map_or(&block.terminator.operands[..], |inst| &inst.operands);
            let mut reads: Vec<Storage> = operands.iter().filter_map(|it| it.var()).map(Storage::Var).collect();
            let Some(inst) = self.inst(point) else {
                let globals = self.storages().into_iter().filter(|it| matches!(it, Storage::Place(Place::Symbol(_))));
                reads.extend(globals.filter(|_| block.terminator.exit == Exit::Return));
                return [reads, vec![], vec![]];
            };
            let pointed = pointees.iter().filter(|it| it.0 == point && operands.first() == Some(&it.1.into()));
            let targets: Vec<Storage> = pointed.map(|it| Storage::Place(it.2)).collect();
            let results: Vec<Storage> = inst.results.iter().copied().map(Storage::Var).collect();
            match inst.kind {
                Kind::Store { .. } => [reads, targets.clone(), if targets.len() == 1 { targets } else { vec![] }],
                Kind::Load { .. } => [[reads, targets].concat(), results.clone(), results],
                _ => [reads, results.clone(), results],
            }
        }
    }

    fn storages(&self) -> BTreeSet<Storage> {
        let insts = self.function.blocks.iter().flat_map(|block| &block.insts);
        let places = insts
            .filter_map(|inst| if let Kind::Address(place) = inst.kind { Some(Storage::Place(place)) } else { None });
        (0..self.function.vars.len()).map(|var| Storage::Var(Var::new(var))).chain(places).collect()
    }

    fn aliases(&self) -> Aliases {
        Aliases::new(self.function, &self.structure.cfg, &self.module.symbols)
    }

    fn effects(&self) -> Effects {
        Effects::new(self.function, &self.structure, &self.aliases(), &self.module.symbols)
    }

    /// The `members` of the solution before each reachable statement.
    fn solve<P: Problem, T: Ord>(&self, problem: P, members: impl Fn(&P, &P::Fact) -> Vec<T>) -> BTreeSet<(Point, T)> {
        let solution = Solution::new(self.function, &self.structure, problem);
        let mut found = BTreeSet::new();
        for &block in self.structure.cfg.order() {
            for (point, fact) in Point::all_in(self.function, block).zip(solution.at_statements(block)) {
                found.extend(members(&solution.problem, &fact).into_iter().map(|member| (point, member)));
            }
        }
        found
    }
}

/// A table of `at`, which is slow.
fn tabulated<T>(points: &BTreeSet<Point>, at: impl Fn(Point) -> T) -> std::collections::BTreeMap<Point, T> {
    points.iter().map(|&point| (point, at(point))).collect()
}

proptest! {
    #![proptest_config(sample::config(48))]

    #[test]
    fn a_dominator_lies_on_every_path(source in sample::source()) {
        let module = sample::parse(&source);
        let paths = Paths::new(&module);
        let Structure { cfg, dominators, .. } = &paths.structure;
        for &dominator in cfg.order() {
            let avoiding = paths.arrivals(vec![START], |point| point.block != dominator);
            for &block in cfg.order() {
                let dominates = block == dominator || !avoiding.contains(&Point { block, index: 0 });
                prop_assert_eq!(dominators.dominates(dominator, block), dominates);
                prop_assert_eq!(dominators.ancestors(block).any(|ancestor| ancestor == dominator), dominates);
            }
        }
    }

    #[test]
    fn a_loop_is_what_reaches_a_back_edge_without_passing_the_header(source in sample::source()) {
        let module = sample::parse(&source);
        let paths = Paths::new(&module);
        let Structure { cfg, dominators, loops, .. } = &paths.structure;
        for &header in cfg.order() {
            let latches: Vec<_> = cfg.predecessors(header).iter().filter(|&&from| dominators.dominates(header, from)).collect();
            let is_member = |&block: &BlockId| {
                let arrivals = paths.arrivals(vec![Point { block, index: 0 }], |point| point.block != header);
                latches.iter().any(|&&latch| block == header || (latch != header && arrivals.contains(&Point { block: latch, index: 0 })))
            };
            let members: Vec<BlockId> = cfg.order().iter().copied().filter(is_member).collect();
            prop_assert_eq!(loops.headed_by(header).map_or(vec![], |id| loops[id].blocks.clone()), members);
        }
    }

    #[test]
    fn a_pointer_points_to_what_some_path_gives_it(source in sample::source()) {
        let module = sample::parse(&source);
        let (paths, aliases) = (Paths::new(&module), Paths::new(&module).aliases());
        let expected = paths.pointees().into_iter().map(|(point, var, place)| (point, (var, Object::Place(place))));
        prop_assert_eq!(paths.solve(PointsTo::new(paths.function, &aliases), PointsTo::pairs), expected.collect());
    }

    #[test]
    fn a_definition_reaches_along_a_path_that_does_not_overwrite_it(source in sample::source()) {
        let module = sample::parse(&source);
        let paths = Paths::new(&module);
        let accesses = tabulated(&paths.reachable(), paths.accesses());
        let given = |storage: &Storage| !matches!(storage, Storage::Var(var) if var.index() >= paths.function.params.len());
        let initial = paths.storages().into_iter().filter(given).map(|storage| (storage, Source::Caller, vec![START]));
        let made = accesses.iter().flat_map(|(&point, [_, writes, _])| {
            writes.iter().map(move |&storage| (storage, point))
        });
        let mut expected = BTreeSet::new();
        for (storage, source, starts) in initial.chain(made.map(|(it, point)| (it, Source::Statement(point), paths.after(point)))) {
            let arrivals = paths.arrivals(starts, |point| !accesses[&point][2].contains(&storage));
            expected.extend(arrivals.into_iter().map(|point| (point, Definition { storage, source })));
        }
        let effects = paths.effects();
        let mut found = paths.solve(Reaching::new(paths.function, &effects), Reaching::all);
        found.retain(|(_, definition)| definition.storage != Storage::Elsewhere);
        prop_assert_eq!(found, expected);
    }

    #[test]
    fn storage_is_live_where_a_path_reads_it_before_overwriting_it(source in sample::source()) {
        let module = sample::parse(&source);
        let paths = Paths::new(&module);
        let accesses = tabulated(&paths.reachable(), paths.accesses());
        let mut expected = BTreeSet::new();
        for storage in paths.storages() {
            let is_live = |&&start: &&Point| {
                let arrivals = paths.arrivals(vec![start], |point| !accesses[&point][2].contains(&storage));
                arrivals.iter().any(|point| accesses[point][0].contains(&storage))
            };
            expected.extend(accesses.keys().filter(is_live).map(|&point| (point, storage)));
        }
        let effects = paths.effects();
        let mut found = paths.solve(Liveness::new(paths.function, &effects), Liveness::live);
        found.retain(|&(_, storage)| storage != Storage::Elsewhere);
        prop_assert_eq!(found, expected);
    }

    #[test]
    fn an_expression_is_available_unless_a_path_arrives_without_it(source in sample::source()) {
        let module = sample::parse(&source);
        let (paths, aliases) = (Paths::new(&module), Paths::new(&module).aliases());
        let reachable = paths.reachable();
        let computed = tabulated(&reachable, |point| {
            Expression::of(paths.function, &aliases, paths.inst(point).filter(|inst| inst.op().is_some())?)
        });
        let mut expected = BTreeSet::new();
        for expression in BTreeSet::from_iter(computed.values().flatten()) {
            let Expression::Compute(_, _, operands) = expression else { unreachable!() };
            let kills = |point: Point| operands.iter().filter_map(|it| it.var()).any(|var| paths.assigns(point, var));
            let after_kills = reachable.iter().filter(|&&point| kills(point)).flat_map(|&point| paths.after(point));
            let lacking = paths.arrivals(after_kills.chain([START]).collect(), |it| computed[&it].as_ref() != Some(expression));
            expected.extend(reachable.difference(&lacking).map(|&point| (point, expression.clone())));
        }
        let available = Available::new(paths.function, &aliases, |it| matches!(it, Expression::Compute(..)));
        let found = paths.solve(available, |it, fact| fact.members().into_iter().map(|n| it.expression(n).0.clone()).collect());
        prop_assert_eq!(found, expected);
    }

    #[test]
    fn a_set_agrees_with_a_plain_one(
        a in proptest::collection::btree_set(0..700usize, 0..90),
        b in proptest::collection::btree_set(0..700usize, 0..90),
        (start, end) in (0..700usize, 0..700usize),
    ) {
        let set = |members: &BTreeSet<usize>| {
            let mut set = Set::new(700);
            set.extend(members.iter().copied());
            set
        };
        let changed = |change: &dyn Fn(&mut Set)| {
            let mut changed = set(&a);
            change(&mut changed);
            changed
        };
        let (inside, outside): (BTreeSet<usize>, BTreeSet<usize>) = a.iter().partition(|&it| (start..end).contains(it));
        prop_assert_eq!(set(&a).members(), Vec::from_iter(a.iter().copied()));
        prop_assert_eq!(changed(&|it| it.unite(&set(&b))), set(&(&a | &b)));
        prop_assert_eq!(changed(&|it| it.intersect(&set(&b))), set(&(&a & &b)));
        prop_assert_eq!(changed(&|it| it.subtract(&set(&b))), set(&(&a - &b)));
        prop_assert_eq!(changed(&|it| it.remove_range(start..end)), set(&outside));
        prop_assert_eq!(set(&a).within(start..end), set(&inside));
    }
}

#[test]
fn the_samples_include_cycles_with_two_entries() {
    let mut runner = proptest::test_runner::TestRunner::new(sample::config(1));
    let is_irreducible = |_: &usize| {
        let module = sample::parse(&sample::source().new_tree(&mut runner).unwrap().current());
        let Structure { cfg, dominators, .. } = Structure::new(&module.functions[0]);
        cfg.order().iter().enumerate().any(|(rank, &from)| {
            cfg.successors(from).iter().any(|to| cfg.order()[..rank].contains(to) && !dominators.dominates(*to, from))
        })
    };
    assert!((0..48).filter(is_irreducible).count() >= 2);
}
