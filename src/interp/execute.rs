//! Runs the steps of the innermost frame.

use smallvec::SmallVec;

use super::code::{Action, Code, Edge, words};
use super::{Machine, Reason};
use crate::ir::eval::{self, Value};
use crate::ir::{Call, Const, Inst, Kind, Layout, Op, Operand, Type};

/// What a frame needs the machine to do for it.
pub enum Transfer<'m> {
    Call(&'m Call, &'m Inst),
    Return(&'m [Operand]),
}

impl<'m> Machine<'m> {
    /// Runs from step `next` until a call or a return. On an error, `next` is one past the step that failed.
    pub(super) fn execute(&mut self, code: &Code<'m>, base: usize, next: &mut usize) -> Result<Transfer<'m>, Reason> {
        let steps = code.steps.as_slice();
        let mut frame = &mut self.registers[base..];
        let mut scratch = SmallVec::new();
        loop {
            let step = &steps[*next];
            *next += 1;
            if self.steps == self.step_limit {
                return Err(Reason::StepLimit);
            }
            self.steps += 1;
            step.count.set(step.count.get() + 1);
            match step.action {
                Action::Move { to, from } => frame[to] = frame[from],
                Action::Scalar { op, strict, from, result, to, operands: [a, b, c] } => {
                    if strict {
                        keeps_promise(op, from, result, frame[a], frame[b])?;
                    }
                    match eval::lane(op, from, result, [frame[a], frame[b], frame[c]]) {
                        Ok(bits) => frame[to] = bits,
                        Err(eval::Trap) => return Err(Reason::Trap),
                    }
                }
                Action::Load { to, address, size } => frame[to] = self.memory.load(frame[address], size)?,
                Action::Store { address, value, size } => self.memory.store(frame[address], size, frame[value])?,
                Action::Jump(ref edge) => *next = follow(edge, frame, &mut scratch),
                Action::Branch(condition, ref edges) => {
                    *next = follow(&edges[usize::from(frame[condition] == 0)], frame, &mut scratch);
                }
                Action::Switch(value, ref edges) => {
                    *next = follow(edges.0.get(&frame[value]).unwrap_or(&edges.1), frame, &mut scratch);
                }
                Action::Other(inst) => {
                    self.other(code, base, inst)?;
                    frame = &mut self.registers[base..];
                }
                Action::Call(call, inst) => return Ok(Transfer::Call(call, inst)),
                Action::Return(values) => return Ok(Transfer::Return(values)),
                Action::Unreachable => {
                    return Err(Reason::Undefined("control reaches an unreachable point".to_owned()));
                }
            }
        }
    }

    fn value(&self, code: &Code, base: usize, operand: Operand) -> Value {
        let var = match operand {
            Operand::Const(constant) => return constant.into(),
            Operand::Var(var) => var,
        };
        let mut value = Value { ty: code.function.type_of(var), bytes: [0; 32] };
        let registers = &self.registers[base + code.register(var)..][..words(value.ty)];
        for (chunk, word) in value.bytes.as_chunks_mut().0.iter_mut().zip(registers) {
            *chunk = word.to_le_bytes();
        }
        value
    }

    /// Runs an instruction on vectors or on the stack.
    fn other(&mut self, code: &Code, base: usize, inst: &Inst) -> Result<(), Reason> {
        let operands: SmallVec<[Value; 3]> =
            inst.operands.iter().map(|&operand| self.value(code, base, operand)).collect();
        let ty = inst.results.first().map_or(Type::I64, |&var| code.function.type_of(var));
        let address = operands.first().map_or(0, |first| first.lane(0));
        let mut result = Value { ty, bytes: [0; 32] };
        let bytes = &mut result.bytes[..ty.bytes() as usize];
        match inst.kind {
            Kind::Compute { op, strict } => {
                let (a, b) = (&operands[0], &operands[operands.len() - 1]);
                if strict {
                    (0..ty.lanes.into())
                        .try_for_each(|at| keeps_promise(op, b.ty.element(), ty.element(), a.lane(at), b.lane(at)))?;
                }
                result = eval::apply(op, &operands, ty).map_err(|eval::Trap| Reason::Trap)?;
            }
            Kind::Load { .. } => bytes.copy_from_slice(self.memory.read(address, ty.bytes().into())?),
            Kind::Store { .. } => {
                self.memory.write_bytes(address, &operands[1].bytes[..operands[1].ty.bytes() as usize])?
            }
            Kind::MaskedLoad => {
                for (offset, size) in enabled_lanes(&operands[1])? {
                    bytes[offset..][..size]
                        .copy_from_slice(self.memory.read(address.wrapping_add(offset as u64), size as u64)?);
                }
            }
            Kind::MaskedStore => {
                for (offset, size) in enabled_lanes(&operands[2])? {
                    self.memory
                        .write_bytes(address.wrapping_add(offset as u64), &operands[1].bytes[offset..][..size])?;
                }
            }
            Kind::Peek => self.memory.peek(address, bytes)?,
            Kind::Prefetch => {}
            Kind::Alloca => {
                result = Const::new(ty, self.push_object(Layout { size: operands[0].lane(0), align: 16 }, None)?).into()
            }
            Kind::StackSave => result = Const::new(ty, self.stack.len() as u64).into(),
            Kind::StackRestore => self.restore_stack(operands[0].lane(0))?,
            Kind::VaStart => self.start_variadic(address)?,
            Kind::Address(_) | Kind::Call(_) => unreachable!("it has an action of its own"),
        }
        if let Some(&var) = inst.results.first() {
            let registers = &mut self.registers[base + code.register(var)..][..words(ty)];
            for (word, &chunk) in registers.iter_mut().zip(result.bytes.as_chunks().0) {
                *word = u64::from_le_bytes(chunk);
            }
        }
        Ok(())
    }
}

/// Passes an edge's arguments, and gives the step that it leads to.
fn follow(edge: &Edge, frame: &mut [u64], scratch: &mut SmallVec<[u64; 16]>) -> usize {
    match *edge.moves {
        [] => {}
        [(to, from)] => frame[to] = frame[from],
        [(first, a), (second, b)] => (frame[first], frame[second]) = (frame[a], frame[b]),
        ref moves => {
            scratch.clear();
            scratch.extend(moves.iter().map(|&(_, from)| frame[from]));
            for (&(to, _), &bits) in moves.iter().zip(scratch.iter()) {
                frame[to] = bits;
            }
        }
    }
    edge.step
}

/// The offset and size of each lane that is on.
fn enabled_lanes(mask: &Value) -> Result<impl Iterator<Item = (usize, usize)>, Reason> {
    let (lanes, size) = (0..usize::from(mask.ty.lanes), mask.ty.element().bytes() as usize);
    if lanes.clone().any(|at| mask.lane(at) != 0 && mask.lane(at) != mask.ty.mask()) {
        return Err(Reason::Undefined("a lane of a mask is neither 0 nor -1".to_owned()));
    }
    Ok(lanes.filter(|&at| mask.lane(at) != 0).map(move |at| (at * size, size)))
}

fn keeps_promise(op: Op, from: Type, result: Type, a: u64, b: u64) -> Result<(), Reason> {
    if eval::in_range(op, from, result, a, b) {
        return Ok(());
    }
    let (name, a, b) = (op.name(), Const::new(from, a), Const::new(from, b));
    Err(Reason::Undefined(match op {
        Op::Shl | Op::LShr | Op::AShr => format!("a shift of an {from} by {b}"),
        Op::FPToSI => format!("{a} is out of range for a conversion to {result}"),
        Op::Neg | Op::Abs => format!("signed overflow in `{name} {a}` of type {from}"),
        _ => format!("signed overflow in `{name} {a}, {b}` of type {from}"),
    }))
}
