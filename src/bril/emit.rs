//! Writes a legalized function as Bril instructions.

use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Unsayable;
use super::names::{self, Namer};
use super::types::Types;
use crate::analysis::Structure;
use crate::front::bril::signatures::{SIMPLE, Signature};
use crate::front::bril::syntax::{self, Instruction, Item, Literal, Type};
use crate::ir::{BlockId, Edge, Exit, Function, Inst, Kind, Loc, Op, Operand, Terminator, Var};

type Dest = (String, Type);

/// `function` under the name and types of `source`.
pub fn function(
    function: &Function,
    types: &Types,
    signatures: &IndexSet<Signature>,
    source: &syntax::Function,
) -> Result<syntax::Function, Unsayable> {
    let (structure, mut namer) = (&Structure::new(function), Namer::default());
    let names = names::variables(function, structure, types, &mut namer);
    let labels = function.blocks.iter().map(|block| namer.fresh(block.label.as_deref().unwrap_or("b"))).collect();
    let (block, constants, items) = (BlockId::ENTRY, IndexMap::new(), Vec::new());
    let mut emitter = Emitter { function, structure, types, signatures, names, labels, namer, block, constants, items };
    let mut bodies = Vec::new();
    for (id, block) in function.block_ids().zip(&function.blocks) {
        emitter.block = id;
        block.insts.iter().try_for_each(|inst| emitter.inst(inst))?;
        emitter.terminator(&block.terminator, source.result)?;
        bodies.push(std::mem::take(&mut emitter.items));
    }
    for ((bits, ty), (name, home)) in std::mem::take(&mut emitter.constants) {
        emitter.define(&(name, ty), bits);
        bodies[home.index()].splice(0..0, emitter.items.drain(..));
    }
    let labelled = emitter.labels.iter().zip(bodies).flat_map(|(name, body)| [label(name)].into_iter().chain(body));
    let params = function.params.iter().map(|param| emitter.dest(param.var)).collect();
    let body = shorten_jumps(labelled.collect());
    Ok(syntax::Function { name: source.name.clone(), params, result: source.result, body, loc: source.loc })
}

fn label(name: &str) -> Item {
    Item::Label(name.to_owned(), Loc::default())
}

struct Emitter<'a> {
    function: &'a Function,
    structure: &'a Structure,
    types: &'a Types,
    signatures: &'a IndexSet<Signature>,
    names: FxHashMap<Var, String>,
    labels: Vec<String>,
    namer: Namer,
    block: BlockId,
    /// Bril has no immediates. Each constant gets a name, and a block outside all loops that dominates its uses.
    constants: IndexMap<(u64, Type), (String, BlockId)>,
    items: Vec<Item>,
}

impl Emitter<'_> {
    fn push(&mut self, op: &str, dest: Option<&Dest>, args: &[String]) -> &mut Instruction {
        let inst =
            Instruction { op: op.to_owned(), dest: dest.cloned(), args: args.to_vec(), ..Instruction::default() };
        self.items.push(Item::Instruction(inst));
        let Some(Item::Instruction(inst)) = self.items.last_mut() else { unreachable!("it has just been pushed") };
        inst
    }

    fn dest(&self, var: Var) -> Dest {
        (self.names[&var].clone(), self.types.of(self.function, var))
    }

    fn temporary(&mut self, ty: Type) -> Dest {
        (self.namer.fresh("t"), ty)
    }

    /// Gives `dest` the constant with these bits.
    fn define(&mut self, dest: &Dest, bits: u64) {
        let literal = match dest.1 {
            Type::INT => Literal::Int(bits as i64),
            Type::BOOL => Literal::Bool(bits != 0),
            Type::CHAR => Literal::Char(char::from_u32(bits as u32).unwrap_or_default()),
            Type::FLOAT => Literal::Float(f64::from_bits(bits)),
            // A pointer that was never assigned. It may be copied, so it needs some value.
            _ => {
                let one = self.temporary(Type::INT);
                self.define(&one, 1);
                self.push("alloc", Some(dest), &[one.0]);
                self.push("free", None, std::slice::from_ref(&dest.0));
                return;
            }
        };
        // JSON has no infinity, and the reference interpreter reads its numbers as doubles.
        let (op, ty, parts) = match literal {
            Literal::Float(value) if !value.is_finite() => {
                ("fdiv", Type::FLOAT, [if value.is_nan() { 0.0 } else { value.signum() }.to_bits(), 0])
            }
            Literal::Int(value) if value.unsigned_abs() > 1 << 53 && value as u32 != 0 => {
                ("add", Type::INT, [bits >> 32 << 32, bits & 0xffff_ffff])
            }
            Literal::Int(value) if value.unsigned_abs() > 1 << 53 => {
                ("mul", Type::INT, [(value >> 32) as u64, 1 << 32])
            }
            _ => return self.push("const", Some(dest), &[]).value = Some(literal),
        };
        let parts = parts.map(|bits| {
            let part = self.temporary(ty);
            self.define(&part, bits);
            part.0
        });
        self.push(op, Some(dest), &parts);
    }

    /// The name of a variable that holds `operand` as a `wanted`.
    fn read(&mut self, operand: Operand, wanted: Type) -> String {
        let bits = match operand {
            Operand::Const(constant) => constant.bits,
            Operand::Var(var) if self.dest(var).1 == wanted => return self.names[&var].clone(),
            Operand::Var(_) => {
                let converted = self.temporary(wanted);
                self.assign(&converted, operand);
                return converted.0;
            }
        };
        let Structure { dominators, loops, .. } = self.structure;
        let (name, home) = self.constants.entry((bits, wanted)).or_insert_with(|| (self.namer.fresh("c"), self.block));
        let mut above = dominators.ancestors(dominators.common(*home, self.block));
        *home = above.find(|&block| loops.depth(block) == 0).unwrap_or(BlockId::ENTRY);
        name.clone()
    }

    /// Copies `value`, and converts between the types that are all `i64` in the IR.
    fn assign(&mut self, dest: &Dest, value: Operand) {
        let (name, ty) = match value {
            Operand::Const(constant) => return self.define(dest, constant.bits),
            Operand::Var(var) => self.dest(var),
        };
        let int = |value| Operand::int(crate::ir::Type::I64, value);
        let (op, args) = match (ty, dest.1) {
            _ if name == dest.0 => return,
            (Type::BOOL, Type::INT) => return self.select(dest, name, [int(1), int(0)]),
            (Type::INT, Type::BOOL) => ("lt", vec![self.read(int(0), Type::INT), name]),
            (Type::CHAR, Type::INT) => ("char2int", vec![name]),
            (Type::INT, Type::CHAR) => ("int2char", vec![name]),
            _ => ("id", vec![name]),
        };
        self.push(op, Some(dest), &args);
    }

    fn select(&mut self, dest: &Dest, condition: String, values: [Operand; 2]) {
        let (arms, join) = (["then", "else"].map(|stem| self.namer.fresh(stem)), self.namer.fresh("join"));
        self.push("br", None, &[condition]).labels = arms.to_vec();
        for (arm, value) in arms.iter().zip(values) {
            self.items.push(label(arm));
            self.assign(dest, value);
            self.push("jmp", None, &[]).labels.push(join.clone());
        }
        self.items.push(label(&join));
    }

    fn inst(&mut self, inst: &Inst) -> Result<(), Unsayable> {
        let mut dest = inst.results.first().map(|&result| self.dest(result));
        let result = dest.as_ref().map(|&(_, ty)| ty);
        let first = inst.operands.first().map_or(Type::INT, |&operand| self.types.of(self.function, operand));
        let mut funcs = Vec::new();
        let (op, params) = match (&inst.kind, &dest) {
            (Kind::Compute { op: Op::Copy | Op::ZExt, .. }, Some(dest)) => {
                self.assign(dest, inst.operands[0]);
                return Ok(());
            }
            (Kind::Compute { op: Op::Select, .. }, Some(dest)) => {
                let condition = self.read(inst.operands[0], Type::BOOL);
                self.select(dest, condition, [inst.operands[1], inst.operands[2]]);
                return Ok(());
            }
            (Kind::Compute { op: Op::Add, .. }, _) if first.is_pointer() => ("ptradd", vec![first, Type::INT]),
            (&Kind::Compute { op, .. }, _) => {
                let simple = SIMPLE.iter().find(|simple| simple.op == op && Some(simple.result) == result);
                let simple = simple.ok_or_else(|| Unsayable(format!("this `{}`", op.name())))?;
                (simple.name, simple.params.to_vec())
            }
            (Kind::Load { .. }, _) => ("load", vec![first]),
            (Kind::Store { .. }, _) => ("store", vec![first, first.pointee().unwrap_or(first)]),
            (Kind::Call(call), _) if let Some(callee) = call.callee => {
                let signature = &self.signatures[callee.index()];
                funcs.extend(signature.callee.clone());
                dest = dest.or_else(|| signature.result.map(|ty| self.temporary(ty)));
                (signature.op.as_str(), signature.params.clone())
            }
            (kind, _) => return Err(Unsayable(format!("`{}`", crate::ir::verify::mnemonic(kind)))),
        };
        let args: Vec<String> = inst.operands.iter().zip(params).map(|(&operand, ty)| self.read(operand, ty)).collect();
        self.push(op, dest.as_ref(), &args).funcs = funcs;
        Ok(())
    }

    fn terminator(&mut self, terminator: &Terminator, result: Option<Type>) -> Result<(), Unsayable> {
        match terminator.exit {
            Exit::Jump => self.follow(&terminator.edges[0]),
            Exit::Branch => {
                let condition = self.read(terminator.operands[0], Type::BOOL);
                let arms = ["then", "else"].map(|stem| self.namer.fresh(stem));
                self.push("br", None, &[condition]).labels = arms.to_vec();
                for (arm, edge) in arms.iter().zip(&terminator.edges) {
                    self.items.push(label(arm));
                    self.follow(edge);
                }
            }
            Exit::Return | Exit::Unreachable => {
                let value = terminator.operands.first().copied().unwrap_or(Operand::int(crate::ir::Type::I64, 0));
                let value = result.map(|ty| self.read(value, ty));
                self.push("ret", None, value.as_slice());
            }
            Exit::Switch(_) => return Err(Unsayable("`switch`".to_owned())),
        }
        Ok(())
    }

    /// Passes an edge's arguments as if all at once, and jumps.
    fn follow(&mut self, edge: &Edge) {
        let params = self.function.blocks[edge.target].params.iter().map(|&param| self.dest(param));
        let source = |emitter: &Self, value: Operand| value.var().map(|var| emitter.names[&var].clone());
        let mut moves: Vec<(Dest, Operand)> = params.zip(edge.arguments.iter().copied()).collect();
        moves.retain(|((name, _), value)| source(self, *value).as_ref() != Some(name));
        let mut deferred = Vec::new();
        while !moves.is_empty() {
            let read: FxHashSet<String> = moves.iter().filter_map(|&(_, value)| source(self, value)).collect();
            let (dest, value) = moves.remove(moves.iter().position(|((name, _), _)| !read.contains(name)).unwrap_or(0));
            if read.contains(&dest.0) {
                let saved = self.temporary(dest.1);
                self.assign(&saved, value);
                deferred.push((dest, saved.0));
            } else {
                self.assign(&dest, value);
            }
        }
        for (dest, saved) in deferred {
            self.push("id", Some(&dest), &[saved]);
        }
        let target = self.labels[edge.target.index()].clone();
        self.push("jmp", None, &[]).labels.push(target);
    }
}

/// Leads jumps past jumps, and drops what that leaves unreachable, jumps to the next line and unused labels.
fn shorten_jumps(mut items: Vec<Item>) -> Vec<Item> {
    let mut onward = FxHashMap::default();
    for pair in items.windows(2) {
        if let [Item::Label(from, _), Item::Instruction(jump)] = pair
            && jump.op == "jmp"
        {
            onward.insert(from.clone(), jump.labels[0].clone());
        }
    }
    for item in &mut items {
        let Item::Instruction(inst) = item else { continue };
        for target in &mut inst.labels {
            let path = std::iter::successors(Some(&*target), |from| onward.get(*from));
            *target = path.take(onward.len() + 1).last().cloned().unwrap_or_default();
        }
    }
    let mut kept: Vec<Item> = Vec::new();
    for item in without_unused_labels(items) {
        match (kept.last(), &item) {
            (Some(Item::Instruction(last)), Item::Instruction(_)) if matches!(&*last.op, "jmp" | "br" | "ret") => {
                continue;
            }
            (Some(Item::Instruction(last)), Item::Label(next, _)) if last.op == "jmp" && last.labels[0] == *next => {
                kept.pop();
            }
            _ => {}
        }
        kept.push(item);
    }
    kept.pop_if(|last| matches!(last, Item::Instruction(inst) if inst.op == "ret" && inst.args.is_empty()));
    without_unused_labels(kept)
}

fn without_unused_labels(mut items: Vec<Item>) -> Vec<Item> {
    let targets = |item: &Item| if let Item::Instruction(inst) = item { inst.labels.clone() } else { Vec::new() };
    let used: FxHashSet<String> = items.iter().flat_map(targets).collect();
    items.retain(|item| !matches!(item, Item::Label(name, _) if !used.contains(name)));
    items
}
