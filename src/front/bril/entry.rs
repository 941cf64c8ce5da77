//! Ties a Bril program to the C library: its calls into `runtime.tac`, and a `main` that reads the arguments.

use super::cells::{CELL_BYTES, call};
use super::signatures::Signature;
use super::syntax::{Function, Type};
use super::{Error, fail};
use crate::ir::{
    self, BlockId, Builder, Linkage, Loc, Module, Op, Operand, Param, SourceType, SymbolId, SymbolKind, Terminator,
};
use crate::tac;

/// The runtime without its locations, so that a fault in it is blamed on the caller.
pub fn runtime() -> Module {
    let mut module = tac::parse("runtime.tac", include_str!("runtime.tac")).expect("the runtime is well formed");
    module.functions.iter_mut().for_each(|function| function.loc = Loc::default());
    for block in module.functions.iter_mut().flat_map(|function| &mut function.blocks) {
        block.insts.iter_mut().for_each(|inst| inst.loc = Loc::default());
        block.terminator.loc = Loc::default();
    }
    module
}

fn symbol(module: &Module, name: &str) -> SymbolId {
    SymbolId::new(module.symbols.iter().position(|symbol| symbol.name == name).expect("the runtime declares it"))
}

fn int(value: i64) -> Operand {
    Operand::int(ir::Type::I64, value)
}

/// Appends an operation that the IR has no operator for.
pub fn call_runtime(
    builder: &mut Builder,
    module: &Module,
    signature: &Signature,
    cells: &[Operand],
) -> Option<Operand> {
    let run = |builder: &mut Builder, name: &str, arguments: &[Operand], result| {
        call(builder, symbol(module, name), arguments, result)
    };
    match signature.op.as_str() {
        "print" if cells.is_empty() => run(builder, "putchar", &[Operand::int(ir::Type::I32, b'\n'.into())], None),
        "print" => {
            for (index, (&cell, &ty)) in cells.iter().zip(&signature.params).enumerate() {
                let shown = if ty.is_pointer() { Type::INT } else { ty };
                let after = if index + 1 == cells.len() { b'\n' } else { b' ' };
                run(builder, &format!("bril.print.{shown}"), &[cell, int(after.into())], None);
            }
            None
        }
        // The alias analysis has to see `malloc` itself.
        "alloc" => {
            run(builder, "bril.check.count", cells, None);
            let bytes = builder.op_with(Op::Shl, cells[0], CELL_BYTES.ilog2().into());
            run(builder, "malloc", &[bytes], signature.result)
        }
        "free" => run(builder, "free", cells, None),
        op => run(builder, &format!("bril.{op}"), cells, signature.result),
    }
}

/// Adds a C `main` that calls `source`, whose symbol is `callee`.
pub fn add_main(module: &mut Module, source: &Function, callee: SymbolId) -> Result<(), Error> {
    let mut main = ir::Function::new(module.add_symbol("main", SymbolKind::Function, Linkage::External), source.loc);
    let [argc, argv] = [ir::Type::I32, ir::Type::I64].map(|ty| main.add_var(ty, None));
    let strings = SourceType::Pointer { element: None, restrict: false };
    main.params = vec![Param { var: argc, source: SourceType::Plain }, Param { var: argv, source: strings }];
    main.returns.push(ir::Type::I32);
    let mut builder = Builder::new(&mut main, BlockId::ENTRY, source.loc);
    let wanted = Operand::int(ir::Type::I32, source.params.len() as i64);
    call(&mut builder, symbol(module, "bril.check.arguments"), &[argc.into(), wanted], None);
    let mut arguments = Vec::new();
    for ((name, ty), position) in source.params.iter().zip(1..) {
        if ty.is_pointer() {
            return fail(source.loc, format!("`{name}` is a pointer, which `@main` cannot be given"));
        }
        let place = builder.op_with(Op::Add, argv.into(), position * CELL_BYTES);
        let text = builder.load(ir::Type::I64, place);
        arguments.extend(call(&mut builder, symbol(module, &format!("bril.read.{ty}")), &[text], Some(*ty)));
    }
    call(&mut builder, callee, &arguments, source.result);
    main.blocks[BlockId::ENTRY].terminator = Terminator::ret(&[Operand::int(ir::Type::I32, 0)], source.loc);
    module.functions.push(main);
    Ok(())
}
