//! Frames, calls and returns.
//!
//! Values meet parameters as they would in registers: integers with integers and floats with floats, each in order.

use std::rc::Rc;

use smallvec::SmallVec;

use super::code::{Action, Code};
use super::execute::Transfer;
use super::memory::Origin;
use super::{Machine, Reason};
use crate::ir::{Const, Function, Layout, Operand, SourceType, SymbolId, Type, Var};

const DEPTH_LIMIT: usize = 1 << 20;
/// The most words that the frames can take together.
const REGISTER_LIMIT: usize = 1 << 27;
/// The argument registers of the System V ABI, and where each kind is in a variadic function's save area.
const INTEGER_AREA: u64 = 6 * 8;
const SAVE_AREA: u64 = INTEGER_AREA + 8 * 16;

pub type Values = SmallVec<[Const; 6]>;

pub struct Frame<'m> {
    code: Rc<Code<'m>>,
    /// Its first register.
    base: usize,
    next: usize,
    /// How many objects were on the stack before it, and once it had its slots.
    stack: (usize, usize),
    /// The words that `va_start` writes.
    va_list: [u64; 3],
}

/// The positions of the values of one register class, in order.
fn class(values: &[Const], float: bool) -> impl Iterator<Item = usize> {
    (0..values.len()).filter(move |&at| values[at].ty.is_float() == float)
}

impl<'m> Machine<'m> {
    /// Calls the function at `address`, and runs until it returns.
    pub(super) fn call_address(&mut self, address: u64, arguments: &[Const]) -> Result<Values, Reason> {
        let (depth, registers, stack) = (self.frames.len(), self.registers.len(), self.stack.len());
        let result = self.callee_at(address).and_then(|callee| match self.enter(callee, arguments, &[])? {
            Some(values) => Ok(values),
            None => self.run_frames(depth),
        });
        if result.is_err() {
            // A fault in code without a place, such as a language's runtime, is blamed on its caller.
            let mut places = self.frames.iter().rev().map(|frame| frame.code.steps[frame.next.saturating_sub(1)].loc);
            self.stopped_at = self.stopped_at.or(places.find(|loc| loc.line != 0));
            self.frames.truncate(depth);
            self.registers.truncate(registers);
            self.pop_objects(stack);
        }
        result
    }

    fn callee_at(&self, address: u64) -> Result<SymbolId, Reason> {
        self.memory
            .function_at(address)
            .ok_or_else(|| Reason::Undefined(format!("a call of {address:#x}, which is not a function")))
    }

    /// Runs until only `depth` frames are left.
    fn run_frames(&mut self, depth: usize) -> Result<Values, Reason> {
        loop {
            let top = self.frames.len() - 1;
            let Frame { ref code, base, mut next, stack: (stack, _), .. } = self.frames[top];
            let code = Rc::clone(code);
            let transfer = self.execute(&code, base, &mut next);
            self.frames[top].next = next;
            let returned = match transfer? {
                Transfer::Call(call, inst) => {
                    let mut arguments = self.scalars(&code, base, &inst.operands);
                    let callee = match call.callee {
                        Some(callee) => callee,
                        None => self.callee_at(arguments.pop().map_or(0, |address| address.bits))?,
                    };
                    self.enter(callee, &arguments, &call.by_value)?
                }
                Transfer::Return(operands) => {
                    let values = self.scalars(&code, base, operands);
                    self.frames.pop();
                    self.registers.truncate(base);
                    self.pop_objects(stack);
                    if top == depth {
                        return Ok(values);
                    }
                    Some(values)
                }
            };
            if let Some(values) = returned {
                self.receive(&values);
            }
        }
    }

    fn scalars(&self, code: &Code, base: usize, operands: &[Operand]) -> Values {
        let scalar = |operand: &Operand| match *operand {
            Operand::Const(constant) => constant,
            Operand::Var(var) => {
                Const { ty: code.function.vars[var].ty, bits: self.registers[base + code.register(var)] }
            }
        };
        operands.iter().map(scalar).collect()
    }

    fn assign(&mut self, code: &Code, base: usize, var: Var, bits: u64) {
        self.registers[base + code.register(var)] = bits & code.function.vars[var].ty.mask();
    }

    /// Gives the results of the call that the innermost frame is making.
    fn receive(&mut self, values: &[Const]) {
        let frame = &self.frames[self.frames.len() - 1];
        let (code, base) = (Rc::clone(&frame.code), frame.base);
        let Action::Call(_, inst) = code.steps[frame.next - 1].action else { unreachable!("a caller is at a call") };
        let mut classes = [class(values, false), class(values, true)];
        for &var in &inst.results {
            let position = classes[usize::from(code.function.vars[var].ty.is_float())].next();
            self.assign(&code, base, var, position.map_or(0, |at| values[at].bits));
        }
    }

    /// Starts a call. A function of the C library has no frame, and gives its results at once.
    fn enter(
        &mut self,
        callee: SymbolId,
        arguments: &[Const],
        by_value: &[(usize, Layout)],
    ) -> Result<Option<Values>, Reason> {
        let module = self.module;
        let Some(index) = self.bodies[callee.index()] else {
            return self.call_library(&module.symbols[callee].name, arguments).map(Some);
        };
        if self.frames.len() >= DEPTH_LIMIT || self.registers.len() >= REGISTER_LIMIT {
            return Err(Reason::DepthLimit);
        }
        let function = &module.functions[index];
        let decode = || Rc::new(Code::new(function, &self.addresses, &mut self.memory));
        let code = Rc::clone(self.decoded[index].get_or_insert_with(decode));
        let (base, stack) = (self.registers.len(), self.stack.len());
        self.registers.extend_from_slice(&code.frame);
        for (register, slot) in function.slots.iter().enumerate() {
            self.registers[base + register] = self.push_object(slot.layout, slot.name.as_deref())?;
        }
        let mut classes = [class(arguments, false), class(arguments, true)];
        for param in &function.params {
            let variable = &function.vars[param.var];
            let Some(position) = classes[usize::from(variable.ty.is_float())].next() else {
                return Err(Reason::Undefined(format!(
                    "`{}` is called with too few arguments",
                    module.name_of(function)
                )));
            };
            let mut bits = arguments[position].bits;
            if let SourceType::ByValue(layout) = param.source {
                let bytes = self.memory.read(bits, layout.size)?.to_vec();
                bits = self.push_object(layout, variable.name.as_deref())?;
                self.memory.write_bytes(bits, &bytes)?;
            }
            self.assign(&code, base, param.var, bits);
        }
        let va_list = if function.variadic { self.spill_arguments(function, arguments, by_value)? } else { [0; 3] };
        self.frames.push(Frame { code, base, next: 0, stack: (stack, self.stack.len()), va_list });
        Ok(None)
    }

    /// Lays the arguments out as a variadic function finds them, and gives its `va_list`.
    fn spill_arguments(
        &mut self,
        function: &Function,
        arguments: &[Const],
        by_value: &[(usize, Layout)],
    ) -> Result<[u64; 3], Reason> {
        let saved = self.push_object(Layout { size: SAVE_AREA, align: 16 }, None)?;
        let (mut integers, mut floats, mut overflow) = (0, INTEGER_AREA, Vec::new());
        let mut unnamed = None;
        for (position, &Const { ty, bits }) in arguments.iter().enumerate() {
            if position == function.params.len() {
                unnamed = Some((integers, floats, overflow.len()));
            }
            if let Some(&(_, layout)) = by_value.iter().find(|&&(at, _)| at == position) {
                overflow.resize(overflow.len().next_multiple_of(layout.align as usize), 0);
                overflow.extend(self.memory.read(bits, layout.size)?);
                overflow.resize(overflow.len().next_multiple_of(8), 0);
            } else if ty.is_int() && integers < INTEGER_AREA {
                self.memory.store(saved + integers, 8, bits)?;
                integers += 8;
            } else if ty.is_float() && floats < SAVE_AREA {
                self.memory.store(saved + floats, 8, bits)?;
                floats += 16;
            } else {
                overflow.extend(bits.to_le_bytes());
            }
        }
        let (integers, floats, skipped) = unnamed.unwrap_or((integers, floats, overflow.len()));
        let stacked = self.memory.insert(overflow, 0, Origin::Stack(None));
        self.stack.push(stacked);
        Ok([integers | floats << 32, stacked + skipped as u64, saved])
    }

    pub(super) fn start_variadic(&mut self, list: u64) -> Result<(), Reason> {
        let words = self.frames[self.frames.len() - 1].va_list;
        self.memory.write_bytes(list, words.map(u64::to_le_bytes).as_flattened())
    }

    /// Takes the next argument of this type from a `va_list`.
    pub(super) fn next_variadic(&mut self, list: u64, ty: Type) -> Result<u64, Reason> {
        self.memory.read(list, 24)?;
        let (cursor, end, stride) = if ty.is_float() { (list + 4, SAVE_AREA, 16) } else { (list, INTEGER_AREA, 8) };
        let offset = self.memory.load(cursor, 4)?;
        let address = if offset < end {
            self.memory.store(cursor, 4, offset + stride)?;
            self.memory.load(list + 16, 8)?.wrapping_add(offset)
        } else {
            let address = self.memory.load(list + 8, 8)?;
            self.memory.store(list + 8, 8, address.wrapping_add(8))?;
            address
        };
        self.memory.load(address, 8)
    }

    pub(super) fn push_object(&mut self, layout: Layout, name: Option<&'m str>) -> Result<u64, Reason> {
        let address = self.memory.allocate(layout, Origin::Stack(name)).ok_or(Reason::DepthLimit)?;
        self.stack.push(address);
        Ok(address)
    }

    fn pop_objects(&mut self, height: usize) {
        self.stack.drain(height..).for_each(|address| self.memory.release(address));
    }

    pub(super) fn restore_stack(&mut self, saved: u64) -> Result<(), Reason> {
        let (_, floor) = self.frames[self.frames.len() - 1].stack;
        if !(floor..=self.stack.len()).contains(&(saved as usize)) {
            return Err(Reason::Undefined("the stack is restored to a point that was not saved".to_owned()));
        }
        self.pop_objects(saved as usize);
        Ok(())
    }
}
