//! Turns parsed text into IR: names become indices, and unstated types are worked out.

use rustc_hash::FxHashMap;

use super::names::{source_label, source_name};
use super::syntax::{self, Binding, Body, Ending, ItemKind, Name, Origin, Statement, Target, Unit, Value};
use super::{At, Error, infer};
use crate::ir::{Block, BlockId, Data, Edge, Exit, Function, Inst, Kind, Linkage, Loc, LoopMark, Module, Operand};
use crate::ir::{Param, Place, Relocation, Symbol, SymbolId, SymbolKind, Terminator, Type, Var, verify};

type Resolved<T> = Result<T, Error>;

pub fn module(unit: &Unit, file: &str) -> Resolved<Module> {
    let mut scope = Scope { unit, module: Module::default(), symbols: FxHashMap::default(), file_used: false };
    for item in &unit.items {
        if scope.symbols.insert(&item.name, SymbolId::new(scope.module.symbols.len())).is_some() {
            return Err(item.at.error(format!("`@{}` is declared twice", item.name)));
        }
        let kind = if let ItemKind::Function(_) = item.kind { SymbolKind::Function } else { SymbolKind::Data(None) };
        let symbol = Symbol { name: item.name.clone(), kind, linkage: item.linkage, visibility: item.visibility };
        scope.module.symbols.push(symbol);
    }
    for (index, item) in unit.items.iter().enumerate() {
        match &item.kind {
            ItemKind::Function(Some(body)) => {
                let function = Resolver::function(&mut scope, body, SymbolId::new(index))?;
                scope.module.functions.push(function);
            }
            ItemKind::Data(Some(contents)) => {
                scope.module.symbols[index].kind = SymbolKind::Data(Some(scope.data(contents, item.at)?));
            }
            ItemKind::Function(None) | ItemKind::Data(None) => {}
        }
    }
    let own_file = (scope.file_used || unit.files.is_empty()).then(|| file.to_owned());
    Ok(Module { files: unit.files.iter().cloned().chain(own_file).collect(), ..scope.module })
}

struct Scope<'u> {
    unit: &'u Unit<'u>,
    module: Module,
    symbols: FxHashMap<&'u str, SymbolId>,
    /// Some location is in the text itself, which is then the last of the module's files.
    file_used: bool,
}

impl<'u> Scope<'u> {
    fn symbol(&self, name: &str, at: At) -> Resolved<SymbolId> {
        self.symbols.get(name).copied().ok_or_else(|| at.error(format!("`@{name}` is not declared")))
    }

    /// A callee need not be declared.
    fn callee(&mut self, name: &'u str) -> SymbolId {
        let declare = || self.module.add_symbol(name, SymbolKind::Function, Linkage::External);
        *self.symbols.entry(name).or_insert_with(declare)
    }

    fn body_of(&self, target: &Option<Target>) -> Option<&'u Body<'u>> {
        let Some(Target::Global(name)) = target else { return None };
        match &self.unit.items.get(self.symbols.get(name.as_str())?.index())?.kind {
            ItemKind::Function(body) => body.as_ref(),
            ItemKind::Data(_) => None,
        }
    }

    fn loc(&mut self, origin: Origin) -> Resolved<Loc> {
        let files = self.unit.files.len() as u32;
        self.file_used |= origin.stated.is_none();
        match origin.stated {
            Some(loc) if loc.file >= files.max(1) => Err(origin.at.error(format!("there is no file {}", loc.file))),
            stated => Ok(stated.unwrap_or(origin.at.in_file(files))),
        }
    }

    fn data(&self, contents: &syntax::Contents, at: At) -> Resolved<Data> {
        let relocations = contents.addresses.iter().map(|&(offset, ref target, addend)| {
            self.symbol(target, at).map(|target| Relocation { offset, target, addend })
        });
        let &syntax::Contents { size, align, read_only, .. } = contents;
        Ok(Data {
            size,
            align,
            read_only,
            bytes: contents.bytes.clone(),
            relocations: relocations.collect::<Resolved<_>>()?,
        })
    }
}

struct Resolver<'r, 'u> {
    scope: &'r mut Scope<'u>,
    function: Function,
    vars: FxHashMap<&'u str, Var>,
    places: FxHashMap<&'u str, Place>,
    labels: FxHashMap<&'u str, BlockId>,
}

impl<'r, 'u> Resolver<'r, 'u> {
    fn function(scope: &'r mut Scope<'u>, body: &'u Body<'u>, symbol: SymbolId) -> Resolved<Function> {
        let header = Function::new(symbol, scope.loc(body.origin)?);
        let function =
            Function { returns: body.returns.clone(), variadic: body.variadic, inlining: body.inlining, ..header };
        let (vars, places, labels) = Default::default();
        let mut resolver = Resolver { scope, function, vars, places, labels };
        resolver.declare_places(body)?;
        resolver.declare_vars(body)?;
        let first = resolver.declare_blocks(body)?;
        for (index, block) in body.blocks.iter().enumerate() {
            resolver.block(block, BlockId::new(first + index))?;
        }

        let Resolver { scope, function, .. } = resolver;
        verify::function(&function, &scope.module.symbols).map_err(|invalid| {
            let origin = invalid.site.and_then(|(block, position)| {
                let block = body.blocks.get(block.index().checked_sub(first)?)?;
                let ending = block.ending.as_ref().map_or(block.origin, |ending| ending.origin);
                Some(block.statements.get(position).map_or(ending, |statement| statement.origin))
            });
            origin.unwrap_or(body.origin).at.error(invalid.message)
        })?;
        Ok(function)
    }

    fn declare_places(&mut self, body: &'u Body<'u>) -> Resolved<()> {
        for &(name, layout) in &body.slots {
            declare(&mut self.places, name, Place::Slot(self.function.add_slot(layout, source_name(name.text))))?;
        }
        for (name, bytes) in &body.tables {
            declare(&mut self.places, *name, Place::Table(self.function.add_table(bytes.clone())))?;
        }
        Ok(())
    }

    /// A type stated anywhere holds everywhere. Any other variable has the type of its first assignment.
    fn declare_vars(&mut self, body: &'u Body<'u>) -> Resolved<()> {
        let statements = || body.blocks.iter().flat_map(|block| &block.statements);
        let declared = body.params.iter().map(|(binding, _)| binding).chain(&body.vars);
        let params = body.blocks.iter().flat_map(|block| &block.params);
        let bindings = declared.chain(params).chain(statements().flat_map(|statement| &statement.results));
        for &Binding { name, ty } in bindings.clone() {
            let Some(ty) = ty else { continue };
            let var = self.add_var(name, ty);
            let earlier = self.function.vars[var].ty;
            if earlier != ty {
                return Err(name.at.error(format!("`{}` already has the type {earlier}", name.text)));
            }
        }
        for statement in statements() {
            for (index, result) in statement.results.iter().enumerate() {
                if !self.vars.contains_key(result.name.text)
                    && let Some(ty) = self.result_type(statement, index)
                {
                    self.add_var(result.name, ty);
                }
            }
        }
        if let Some(Binding { name, .. }) = bindings.clone().find(|binding| !self.vars.contains_key(binding.name.text))
        {
            // A misspelt operand is the likelier cause.
            let assigned: rustc_hash::FxHashSet<&str> = bindings.map(|binding| binding.name.text).collect();
            for value in statements().flat_map(|statement| &statement.operands) {
                if let Value::Var(used) = value
                    && !assigned.contains(used.text)
                {
                    self.var(*used)?;
                }
            }
            return Err(name.at.error(format!("cannot tell the type of `{0}`; state it, as in `{0}: i32`", name.text)));
        }
        for &(binding, source) in &body.params {
            self.function.params.push(Param { var: self.var(binding.name)?, source });
        }
        Ok(())
    }

    fn add_var(&mut self, name: Name<'u>, ty: Type) -> Var {
        *self.vars.entry(name.text).or_insert_with(|| self.function.add_var(ty, source_name(name.text)))
    }

    fn var(&self, name: Name) -> Resolved<Var> {
        self.vars.get(name.text).copied().ok_or_else(|| name.at.error(format!("`{}` is never assigned", name.text)))
    }

    fn own_types(&self, values: &[Value]) -> Vec<Option<Type>> {
        let own_type = |value: &Value| match value {
            Value::Var(name) => self.vars.get(name.text).map(|&var| self.function.vars[var].ty),
            Value::Literal(literal) => literal.ty,
        };
        values.iter().map(own_type).collect()
    }

    fn result_type(&self, statement: &Statement, index: usize) -> Option<Type> {
        let known = self.own_types(&statement.operands);
        match statement.kind {
            Kind::Compute { op, .. } if !op.states_type() => {
                let types = statement.operands.iter().enumerate().map(|(at, value)| match value {
                    Value::Var(_) => known[at],
                    Value::Literal(literal) => {
                        Some(literal.type_given(infer::operand_type(&statement.kind, at, &known, None)))
                    }
                });
                let types: Vec<Type> = types.collect::<Option<_>>()?;
                // With operands that do not fit, any type will do: the verifier says what is wrong.
                op.result_type(&types).or(types.last().copied())
            }
            Kind::Address(_) | Kind::Alloca | Kind::StackSave => Some(Type::I64),
            Kind::Call(_) => self.scope.body_of(&statement.target)?.returns.get(index).copied(),
            _ => None,
        }
    }

    /// Returns the index of the first written block, which is 1 if it cannot be the entry.
    fn declare_blocks(&mut self, body: &'u Body<'u>) -> Resolved<usize> {
        let Some(top) = body.blocks.first() else {
            return Err(body.origin.at.error("this function has no statements"));
        };
        let mut edges = body.blocks.iter().flat_map(|block| &block.ending).flat_map(|ending| &ending.edges);
        let entered = top.label.is_some_and(|label| edges.any(|(target, _)| target.text == label.text));
        let first = usize::from(entered || !top.params.is_empty());
        self.function.blocks[0].terminator = Terminator::jump(BlockId(1), self.function.loc);
        self.function.blocks.resize(first + body.blocks.len(), Block::default());
        for (index, block) in body.blocks.iter().enumerate() {
            let id = BlockId::new(first + index);
            self.function.blocks[id].params = self.bound(&block.params)?;
            if let Some(label) = block.label {
                self.function.blocks[id].label = source_label(label.text);
                declare(&mut self.labels, label, id)?;
            }
        }
        Ok(first)
    }

    fn bound(&self, bindings: &[Binding]) -> Resolved<Vec<Var>> {
        bindings.iter().map(|binding| self.var(binding.name)).collect()
    }

    fn block(&mut self, written: &'u syntax::Block<'u>, id: BlockId) -> Resolved<()> {
        let insts = written.statements.iter().map(|statement| self.inst(statement)).collect::<Resolved<_>>()?;
        let terminator = match &written.ending {
            Some(ending) => self.terminator(ending)?,
            None => {
                let origin = written.statements.last().map_or(written.origin, |statement| statement.origin);
                if id.index() + 1 == self.function.blocks.len() {
                    return Err(origin.at.error("the last block needs a `return` or a jump after this"));
                }
                Terminator::jump(BlockId(id.0 + 1), self.scope.loc(origin)?)
            }
        };
        let mark = match written.mark {
            Some((role, iterations, apart)) => {
                Some(LoopMark { loc: self.scope.loc(written.origin)?, role, iterations, apart })
            }
            None => None,
        };
        let block = &mut self.function.blocks[id];
        (block.insts, block.terminator, block.mark, block.cold) = (insts, terminator, mark, written.cold);
        Ok(())
    }

    fn operands(&self, values: &[Value], expected: impl Fn(usize) -> Option<Type>) -> Resolved<Vec<Operand>> {
        let operand = |(index, &value): (usize, &Value)| match value {
            Value::Var(name) => self.var(name).map(Operand::Var),
            Value::Literal(literal) => literal.value(expected(index)).map(Operand::Const),
        };
        values.iter().enumerate().map(operand).collect()
    }

    fn inst(&mut self, statement: &'u Statement<'u>) -> Resolved<Inst> {
        let mut kind = statement.kind.clone();
        match (&mut kind, &statement.target) {
            (Kind::Call(call), Some(Target::Global(name))) => {
                let callee = self.scope.callee(name);
                call.callee = Some(callee);
                call.variadic |= callee.index() >= self.scope.unit.items.len();
            }
            (Kind::Address(place), Some(Target::Global(name))) => {
                *place = Place::Symbol(self.scope.symbol(name, statement.origin.at)?);
            }
            (Kind::Address(place), Some(Target::Local(name))) => {
                let found = self.places.get(name.text);
                *place = *found.ok_or_else(|| name.at.error(format!("`{}` is not a slot or a table", name.text)))?;
            }
            _ => {}
        }
        let results = self.bound(&statement.results)?;
        let result = results.first().map(|&var| self.function.vars[var].ty);
        let (known, callee) = (self.own_types(&statement.operands), self.scope.body_of(&statement.target));
        let operands = self.operands(&statement.operands, |index| match callee {
            Some(callee) => callee.params.get(index)?.0.ty,
            None => infer::operand_type(&kind, index, &known, result),
        })?;
        Ok(Inst::new(kind, &results, &operands, self.scope.loc(statement.origin)?))
    }

    fn terminator(&mut self, ending: &Ending) -> Resolved<Terminator> {
        let operands = self.operands(&ending.operands, |index| match ending.exit {
            Exit::Branch => Some(Type::I1),
            Exit::Return => self.function.returns.get(index).copied(),
            _ => None,
        })?;
        let mut exit = ending.exit.clone();
        if let Exit::Switch(cases) = &mut exit {
            let ty = self.function.type_of(operands[0]);
            *cases = ending.cases.iter().map(|case| Ok(case.value(Some(ty))?.bits)).collect::<Resolved<_>>()?;
        }
        let edge = |(label, arguments): &(Name, Vec<Value>)| {
            let target = self.labels.get(label.text);
            let target = *target.ok_or_else(|| label.at.error(format!("there is no label `{}`", label.text)))?;
            let params = &self.function.blocks[target].params;
            let arguments = self.operands(arguments, |index| Some(self.function.type_of(*params.get(index)?)))?;
            Ok(Edge { target, arguments })
        };
        let edges = ending.edges.iter().map(edge).collect::<Resolved<_>>()?;
        Ok(Terminator { exit, operands: operands.into(), edges, loc: self.scope.loc(ending.origin)? })
    }
}

fn declare<'u, T>(names: &mut FxHashMap<&'u str, T>, name: Name<'u>, value: T) -> Resolved<()> {
    match names.insert(name.text, value) {
        None => Ok(()),
        Some(_) => Err(name.at.error(format!("`{}` is declared twice", name.text))),
    }
}
