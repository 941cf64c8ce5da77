//! Holds the code for every operator, at every type, to `eval`.

use super::{Options, compile};
use crate::ir::eval::{self, Value};
use crate::ir::{BlockId, Builder, Const, Function, Kind, Linkage, Loc, Module, Op, Operand, Param, Scalar, Shape};
use crate::ir::{SourceType, SymbolKind, Terminator, Type};

const ROUNDS: usize = 24;

/// How an operation gets its operands, which decides the instruction's form.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Supply {
    /// From plain loads, which it may take in.
    Memory,
    /// From registers, with other bits above a narrow value.
    Registers,
    /// The operand at this position is this one of the special values.
    Constant(usize, usize),
}

struct Case {
    op: Op,
    operands: Vec<Type>,
    result: Type,
    supply: Supply,
}

fn types() -> Vec<Type> {
    let scalars = [Scalar::I1, Scalar::I8, Scalar::I16, Scalar::I32, Scalar::I64, Scalar::F32, Scalar::F64];
    let all = scalars.into_iter().flat_map(|scalar| [1, 2, 4, 8, 16, 32].map(|lanes| Type { scalar, lanes }));
    all.filter(|ty| ty.lanes == 1 || (ty.bytes() <= 32 && ty.is_valid())).collect()
}

/// Every list of operand types and result type that `op` accepts.
fn signatures(op: Op) -> Vec<(Vec<Type>, Type)> {
    let lists = types().into_iter().flat_map(|ty| {
        let mixed = [vec![ty.condition(), ty, ty], vec![ty, Type::I32], vec![ty, ty.as_int()]];
        [1, 2, 3, 4, 8, 16, 32].map(|count| vec![ty; count]).into_iter().chain(mixed)
    });
    let mut signatures: Vec<(Vec<Type>, Type)> = Vec::new();
    for list in lists {
        let results = if op.states_type() { types() } else { op.result_type(&list).into_iter().collect() };
        signatures.extend(
            results.into_iter().filter(|&result| op.accepts(&list, result)).map(|result| (list.clone(), result)),
        );
    }
    signatures.sort();
    signatures.dedup();
    signatures
}

fn special(ty: Type, index: usize) -> u64 {
    let floats = [0.0, 1.0, -2.5, -0.0, 3e9, f64::NAN, f64::INFINITY, -1e19, 0.75, 1e-40];
    let top = 1 << (ty.bits() - 1);
    let ints = [0, u64::MAX, 3, 8, top, 255, 0x1234_5678_9abc_def1, 1, top - 1, u64::from(ty.bits()) - 1];
    if ty.is_float() { Const::float(ty, floats[index % 10]).bits } else { ints[index % 10] & ty.mask() }
}

impl Case {
    fn constant(&self, position: usize) -> Option<Const> {
        let ty = self.operands[position];
        match self.supply {
            Supply::Constant(_, index) if self.op == Op::Lane && position == 1 => {
                Some(Const::new(ty, (index * 5 % usize::from(self.operands[0].lanes)) as u64))
            }
            _ if self.op == Op::Lane && position == 1 => Some(Const::new(ty, 1)),
            Supply::Constant(at, index) if at == position => Some(Const::new(ty, special(ty, index))),
            _ => None,
        }
    }

    /// A function of an array of operands, 32 bytes each, and the place for the result.
    fn build(&self, module: &mut Module) {
        let symbol = module.add_symbol(module.functions.len().to_string(), SymbolKind::Function, Linkage::External);
        let mut function = Function::new(symbol, Loc::default());
        let [inputs, output] = [(); 2].map(|()| function.add_var(Type::I64, None));
        function.params = [inputs, output].map(|var| Param { var, source: SourceType::Plain }).into();
        let mut builder = Builder::new(&mut function, BlockId::ENTRY, Loc::default());
        let operand = |(position, &ty): (usize, &Type)| {
            self.constant(position).map(Operand::Const).unwrap_or_else(|| {
                let address = builder.op_with(Op::Add, inputs.into(), 32 * position as i64);
                let volatile = self.supply == Supply::Registers;
                let whole = ty == Type::I1 || (volatile && ty.is_int() && !ty.is_vector());
                let loaded = builder.value(Kind::Load { volatile }, if whole { Type::I64 } else { ty }, &[address]);
                builder.cast(Op::Trunc, ty, loaded)
            })
        };
        let operands: Vec<Operand> = self.operands.iter().enumerate().map(operand).collect();
        let result = builder.value(Kind::Compute { op: self.op, strict: false }, self.result, &operands);
        // Extending the result also tests what the back end believes about its upper bits.
        let stored = if self.result.is_int() && !self.result.is_vector() {
            builder.resize(result, Type::I64, false)
        } else {
            result
        };
        builder.store(output.into(), stored);
        function.blocks[0].terminator = Terminator::ret(&[], Loc::default());
        module.functions.push(function);
    }

    fn check(&self, code: extern "sysv64" fn(*const [u8; 32], *mut [u8; 32]), random: &mut impl FnMut() -> u64) {
        let mut draw = |ty: Type| match random() % 3 {
            0 => special(ty, random() as usize),
            1 if ty.is_float() => Const::float(ty, (random() % 2001) as f64 / 8.0 - 125.0).bits,
            1 => random() % 70,
            _ => random(),
        };
        for _ in 0..if matches!(self.supply, Supply::Constant(..)) { ROUNDS / 4 } else { ROUNDS } {
            let value = |(position, &ty)| {
                self.constant(position).map_or_else(|| Value::from_lanes(ty, |_| draw(ty)), Value::from)
            };
            let values: Vec<Value> = self.operands.iter().enumerate().map(value).collect();
            let Ok(expected) = eval::apply(self.op, &values, self.result) else { continue };
            let with_junk = |value: &Value| {
                let mut bytes = value.bytes;
                bytes[value.ty.bytes() as usize..].fill(0xa5);
                bytes
            };
            let mut actual = Value { ty: self.result, bytes: [0; 32] };
            code(values.iter().map(with_junk).collect::<Vec<_>>().as_ptr(), &mut actual.bytes);
            let is_nan = |bits| Const::new(self.result, bits).as_float().is_nan();
            let computes = self.result.is_float() && matches!(self.op.shape(), Shape::Float(_) | Shape::Cast);
            let alike = |lane| {
                actual.lane(lane) == expected.lane(lane) || (is_nan(actual.lane(lane)) && is_nan(expected.lane(lane)))
            };
            let right = actual == expected || (computes && (0..self.result.lanes.into()).all(alike));
            assert!(right, "{:?} by {:?} of {values:x?}\ngives {actual:x?}\n  not {expected:x?}", self.op, self.supply);
        }
    }
}

#[test]
fn every_operator_at_every_type_agrees_with_eval() {
    let fails = |&&op: &&Op| std::panic::catch_unwind(|| check_operator(op)).is_err();
    assert_eq!(Op::ALL.iter().filter(fails).collect::<Vec<_>>(), [&Op::Copy; 0]);
}

fn check_operator(op: Op) {
    let mut state = 0x9e37_79b9_7f4a_7c15u64;
    let mut random = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state ^ state >> 32).rotate_right(17)
    };
    let mut cases = Vec::new();
    for (number, (operands, result)) in signatures(op).into_iter().enumerate() {
        // Scalars have many forms for constants. Vectors have few, and take turns.
        let (last, count) = (operands.len() - 1, if operands[0].is_vector() { 2 } else { 7 });
        let constants = (0..count).map(|index| Supply::Constant(last, index + number * usize::from(count < 7)));
        let supplies = [Supply::Memory, Supply::Registers, Supply::Constant(number % last.max(1), number)];
        let supplies = supplies.into_iter().chain(constants.filter(|_| last > 0));
        cases.extend(supplies.map(|supply| Case { op, operands: operands.clone(), result, supply }));
    }
    assert!(!cases.is_empty(), "{op:?} accepts no operands");
    let mut module = Module::default();
    cases.iter().for_each(|case| case.build(&mut module));
    let jit = compile(&module, &Options::default()).unwrap().load(&[]).unwrap();
    for (number, case) in cases.iter().enumerate() {
        // SAFETY: `build` made a function of this type, which touches only its operands and its result.
        let code = unsafe {
            std::mem::transmute::<*const u8, extern "sysv64" fn(_, _)>(jit.address(&number.to_string()).unwrap())
        };
        case.check(code, &mut random);
    }
}
