//! What selection needs to know about each variable before it starts.

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use crate::ir::{BlockId, Function, Inst, Kind, Op, Operand, Type, Var};
use crate::x64::nesting::Nesting;
use crate::x64::registers::class_of;

#[derive(Clone, Copy, Default)]
pub struct Facts {
    /// How often it is read, dead code aside.
    pub uses: u32,
    /// Something other than address arithmetic reads it.
    pub kept: bool,
    /// An edge carries it.
    pub passed: bool,
    /// A `zext` reads it.
    pub extended: bool,
    /// Another value whose register holds this one as well.
    pub alias: Option<Operand>,
    /// Its integer register is zero from this bit up. An `i1` is always 0 or 1.
    pub significant: u32,
    /// Stands for the block parameters and arguments that edges tie it to, which would best share a register.
    pub web: Option<Var>,
    /// How few operations lie between a block parameter and it.
    pub distance: u8,
    /// The stretch of code that it is defined in. A load can move within its stretch.
    pub stretch: u32,
    /// The other result of the same division or wide multiplication.
    pub partner: Option<Var>,
}

pub struct Survey {
    facts: Vec<Facts>,
    /// The last stretch of each block.
    pub last_stretch: Vec<u32>,
}

impl std::ops::Index<Var> for Survey {
    type Output = Facts;

    fn index(&self, var: Var) -> &Facts {
        &self.facts[var.index()]
    }
}

impl Survey {
    pub fn new(function: &Function, nesting: &Nesting) -> Survey {
        let facts = vec![Facts { distance: u8::MAX, ..Facts::default() }; function.vars.len()];
        let mut survey = Survey { facts, last_stretch: vec![0; function.blocks.len()] };
        survey.count_uses(function, nesting);
        survey.bound_registers(function, nesting);
        survey.find_webs(function);
        let mut stretch = 0;
        for &block in &nesting.order {
            stretch = survey.relate(function, block, stretch + 1);
            survey.last_stretch[block.index()] = stretch;
        }
        survey
    }

    fn count_uses(&mut self, function: &Function, nesting: &Nesting) {
        for block in nesting.order.iter().rev().map(|&block| &function.blocks[block]) {
            for (position, operand) in block.terminator.uses().enumerate() {
                if let Some(facts) = operand.var().map(|var| &mut self.facts[var.index()]) {
                    (facts.uses, facts.kept) = (facts.uses + 1, true);
                    facts.passed |= position >= block.terminator.operands.len();
                }
            }
            for inst in block.insts.iter().rev() {
                if !inst.has_effect() && self[inst.results[0]].uses == 0 {
                    continue;
                }
                for (position, operand) in inst.operands.iter().enumerate() {
                    let in_address = match inst.kind {
                        Kind::Compute { op: Op::Add | Op::Shl | Op::Mul, .. } => !self[inst.results[0]].kept,
                        Kind::Compute { .. } | Kind::Call(_) | Kind::Alloca | Kind::StackRestore => false,
                        _ => position == 0,
                    };
                    if let Some(facts) = operand.var().map(|var| &mut self.facts[var.index()]) {
                        facts.uses += 1;
                        facts.kept |= !in_address;
                        facts.extended |= inst.op() == Some(Op::ZExt);
                    }
                }
            }
        }
    }

    fn find_webs(&mut self, function: &Function) {
        let edges = function.blocks.iter().flat_map(|block| &block.terminator.edges);
        let pairs = edges.flat_map(|edge| function.blocks[edge.target].params.iter().zip(&edge.arguments));
        let ties: Vec<[Var; 2]> = pairs.filter_map(|(&param, argument)| Some([param, argument.var()?])).collect();
        let mut webs = UnionFind::new(function.vars.len());
        for [param, argument] in &ties {
            webs.union(param.0, argument.0);
        }
        for var in ties.into_iter().flatten() {
            self.facts[var.index()].web = Some(Var(webs.find_mut(var.0)));
        }
    }

    /// Supposes that block parameters have nothing above their type, until an edge shows otherwise.
    fn bound_registers(&mut self, function: &Function, nesting: &Nesting) {
        for param in &function.params {
            self.facts[param.var.index()].significant = if function.type_of(param.var) == Type::I1 { 1 } else { 64 };
        }
        for &param in function.blocks.iter().flat_map(|block| &block.params) {
            self.facts[param.index()].significant = function.type_of(param).bits();
        }
        let mut settled = false;
        while !std::mem::replace(&mut settled, true) {
            for &block in &nesting.order {
                for inst in &function.blocks[block].insts {
                    for &result in &inst.results {
                        self.facts[result.index()].significant = self.bound(function, inst, function.type_of(result));
                    }
                }
                for edge in &function.blocks[block].terminator.edges {
                    let backward = nesting.position(edge.target) <= nesting.position(block);
                    let enters_loop = !backward && function.blocks[edge.target].mark.is_some();
                    for (&param, &argument) in function.blocks[edge.target].params.iter().zip(&edge.arguments) {
                        // The jump clears the upper bits, which is cheaper than doing so in the loop.
                        let cleared = enters_loop && self[param].extended;
                        if !cleared && self.significant(argument) > self[param].significant {
                            self.facts[param.index()].significant = 64;
                            settled &= !backward;
                        }
                    }
                }
            }
        }
    }

    pub fn significant(&self, operand: Operand) -> u32 {
        match operand {
            Operand::Var(var) => self[var].significant,
            Operand::Const(constant) => 64 - constant.bits.leading_zeros(),
        }
    }

    /// This must agree with the instructions that `integer` selects.
    fn bound(&self, function: &Function, inst: &Inst, ty: Type) -> u32 {
        let width = ty.bits().max(32);
        let of = |position: usize| self.significant(inst.operands[position]);
        let from = || function.type_of(inst.operands[0]).bits();
        let Kind::Compute { op, .. } = inst.kind else {
            return if ty == Type::I1 || matches!(inst.kind, Kind::Load { .. }) { ty.bits() } else { 64 };
        };
        let bound = match op {
            _ if ty == Type::I1 => 1,
            Op::Trunc | Op::Bitcast if class_of(function.type_of(inst.operands[0])) == class_of(ty) => return of(0),
            Op::ZExt => of(0).min(from()),
            Op::SExt if of(0) < from() => of(0),
            Op::And => of(0).min(of(1)),
            Op::Or | Op::Xor => of(0).max(of(1)),
            Op::Select => of(1).max(of(2)),
            Op::Add if ty.bits() >= 32 => of(0).max(of(1)) + 1,
            Op::LShr => {
                let amount = inst.operands[1].constant().map_or(0, |amount| amount.bits as u32 % width);
                of(0).min(width).saturating_sub(amount)
            }
            Op::Popcnt | Op::Clz | Op::Ctz => 7,
            Op::Lane => ty.bits(),
            _ => width,
        };
        bound.min(width)
    }

    /// Finds the aliases, partners and stretches of a block, and returns its last stretch.
    fn relate(&mut self, function: &Function, block: BlockId, mut stretch: u32) -> u32 {
        let mut halves = FxHashMap::default();
        for param in &function.blocks[block].params {
            self.facts[param.index()].distance = 0;
        }
        for inst in &function.blocks[block].insts {
            if let &[result] = &inst.results[..] {
                self.facts[result.index()].stretch = stretch;
            }
            if let (Some(op), &[result]) = (inst.op(), &inst.results[..]) {
                let nearest = inst.operands.iter().filter_map(|operand| Some(self[operand.var()?].distance)).min();
                self.facts[result.index()].distance = nearest.map_or(u8::MAX, |distance| distance.saturating_add(1));
                if self.is_free(function, op, inst) {
                    self.facts[result.index()].alias = Some(self.root(inst.operands[0]));
                }
                let other = half_of(op, function.type_of(result), &inst.operands).filter(|_| self[result].uses > 0);
                if let Some((others, a, b)) = other {
                    match others.iter().find_map(|&other| halves.remove(&(other, a, b))) {
                        Some(first) => self.pair(first, result),
                        None => drop(halves.insert((op, a, b), result)),
                    }
                }
            }
            stretch += u32::from(self.ends_stretch(inst));
        }
        stretch
    }

    fn pair(&mut self, first: Var, second: Var) {
        self.facts[first.index()].partner = Some(second);
        self.facts[second.index()].partner = Some(first);
    }

    /// A load must not pass an effect, and should not pass the step of a variable that its address may need.
    pub fn ends_stretch(&self, inst: &Inst) -> bool {
        let steps =
            || matches!(inst.operands[..], [Operand::Var(_), Operand::Const(_)]) && self[inst.results[0]].passed;
        inst.has_effect() || (matches!(inst.op(), Some(Op::Add | Op::Sub)) && steps())
    }

    /// Whether the register of the first operand already holds the result.
    fn is_free(&self, function: &Function, op: Op, inst: &Inst) -> bool {
        let (from, to) = (function.type_of(inst.operands[0]), function.type_of(inst.results[0]));
        match op {
            Op::Bitcast => class_of(from) == class_of(to),
            Op::LowHalf => true,
            Op::Lane => to.is_float() && inst.operands[1] == Operand::int(Type::I32, 0),
            _ if from.is_vector() => false,
            Op::Trunc => to != Type::I1,
            Op::ZExt => self.significant(inst.operands[0]) <= from.bits(),
            Op::SExt => self.significant(inst.operands[0]) < from.bits(),
            _ => false,
        }
    }

    /// The value that owns the register of `operand`.
    pub fn root(&self, operand: Operand) -> Operand {
        operand.var().and_then(|var| self[var].alias).unwrap_or(operand)
    }
}

/// If one instruction gives this result and another: the operators of that other, and the operands in a fixed order.
fn half_of(op: Op, ty: Type, operands: &[Operand]) -> Option<(&'static [Op], Operand, Operand)> {
    let &[a, b] = operands else { return None };
    let others: &[Op] = match op {
        _ if ty.is_vector() => return None,
        Op::SDiv => &[Op::SRem],
        Op::SRem => &[Op::SDiv],
        Op::UDiv => &[Op::URem],
        Op::URem => &[Op::UDiv],
        Op::Mul if ty == Type::I64 => &[Op::UMulH, Op::SMulH],
        Op::UMulH | Op::SMulH => &[Op::Mul],
        _ => return None,
    };
    Some(if op.is_commutative() { (others, a.min(b), a.max(b)) } else { (others, a, b) })
}
