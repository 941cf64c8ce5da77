//! Joins a form and its allocated operands in the shortest encoding.

use super::form::{Cond, Form};
use super::mir::{Anchor, Base, Inst, Mem, Reg, Rm};

/// Four bytes of code that hold the distance from themselves to `anchor`, plus `addend`.
#[derive(Clone, Copy, Debug)]
pub struct Reference {
    pub offset: usize,
    pub anchor: Anchor,
    pub addend: i64,
}

#[derive(Default)]
pub struct Encoder {
    pub bytes: Vec<u8>,
    pub references: Vec<Reference>,
}

fn number(reg: Reg) -> u8 {
    reg.home.as_reg().expect("the operand has a register").hw_enc() as u8
}

impl Encoder {
    /// Encodes `form` with the operands of `inst`, but `rm` in place of its own, which may name the frame.
    pub fn inst(&mut self, mut form: Form, inst: &Inst, rm: Option<Rm>) {
        let immediate = inst.mask.map_or(inst.immediate, |mask| i64::from(number(mask)) << 4);
        if form.map == 0 && matches!(form.opcode, 0x81 | 0x69) && i8::try_from(immediate).is_ok() {
            (form.opcode, form.immediate) = (form.opcode | 2, 1);
        }
        let reg = inst.reg.map_or(form.extension.unwrap_or(0), number);
        let (base, index) = match rm {
            Some(Rm::Reg(base)) => (number(base), 0),
            Some(Rm::Mem(Mem { base, index, .. })) => {
                (if let Base::Reg(base) = base { number(base) } else { 0 }, index.map_or(0, |(index, _)| number(index)))
            }
            None => (0, 0),
        };
        let high = (reg >> 3) << 2 | (index >> 3) << 1 | base >> 3;
        if form.vex {
            self.vex(form, high, inst.vvvv.map_or(0, number));
        } else {
            // Without a REX prefix, byte registers 4 to 7 are ah, ch, dh and bh.
            let byte_reg = form.map == 0 && inst.reg.is_some() && reg >= 4;
            self.legacy(form, high, form.bytes && (byte_reg || matches!(rm, Some(Rm::Reg(_))) && base >= 4));
        }
        match (form.extension, rm) {
            (Some(_), Some(Rm::Mem(mem))) => {
                self.bytes.push(form.opcode);
                self.memory(reg & 7, mem, form.immediate);
            }
            (Some(_), _) => self.bytes.extend([form.opcode, 0xc0 | (reg & 7) << 3 | base & 7]),
            (None, _) => self.bytes.push(form.opcode | base & 7),
        }
        self.bytes.extend(&immediate.to_le_bytes()[..form.immediate.into()]);
    }

    fn vex(&mut self, form: Form, high: u8, vvvv: u8) {
        let last = (!vvvv & 15) << 3 | u8::from(form.long) << 2 | form.prefix;
        if form.map == 1 && !form.wide && high & 3 == 0 {
            self.bytes.extend([0xc5, (!high & 4) << 5 | last]);
        } else {
            self.bytes.extend([0xc4, !high << 5 | form.map, u8::from(form.wide) << 7 | last]);
        }
    }

    fn legacy(&mut self, form: Form, high: u8, force_rex: bool) {
        if form.prefix != 0 {
            self.bytes.push([0x66, 0xf3, 0xf2][usize::from(form.prefix) - 1]);
        }
        if form.wide || high != 0 || force_rex {
            self.bytes.push(0x40 | u8::from(form.wide) << 3 | high);
        }
        if form.map != 0 {
            self.bytes.push(0x0f);
        }
    }

    /// The ModRM byte and what follows it, up to an immediate of `trailing` bytes.
    fn memory(&mut self, reg: u8, Mem { base, index, displacement }: Mem, trailing: u8) {
        const ESCAPE: u8 = 4;
        const NO_BASE: u8 = 5;
        let (base, mode, size) = match base {
            Base::Anchor(anchor) => {
                self.bytes.push(reg << 3 | NO_BASE);
                return self.reference(anchor, i64::from(displacement) - i64::from(trailing));
            }
            Base::Reg(base) if displacement == 0 && number(base) & 7 != NO_BASE => (number(base) & 7, 0, 0),
            Base::Reg(base) if i8::try_from(displacement).is_ok() => (number(base) & 7, 1, 1),
            Base::Reg(base) => (number(base) & 7, 2, 4),
            Base::None => (NO_BASE, 0, 4),
            Base::Frame(_) => unreachable!("the frame resolves its own addresses"),
        };
        if index.is_some() || base == ESCAPE || (base == NO_BASE && mode == 0) {
            let (index, scale) = index.map_or((ESCAPE, 1), |(index, scale)| (number(index) & 7, scale));
            self.bytes.extend([mode << 6 | reg << 3 | ESCAPE, (scale.ilog2() as u8) << 6 | index << 3 | base]);
        } else {
            self.bytes.push(mode << 6 | reg << 3 | base);
        }
        self.bytes.extend(&displacement.to_le_bytes()[..size]);
    }

    /// The distance from the end of these four bytes to `anchor`, plus `addend`.
    fn reference(&mut self, anchor: Anchor, addend: i64) {
        self.references.push(Reference { offset: self.bytes.len(), anchor, addend: addend - 4 });
        self.bytes.extend([0; 4]);
    }

    pub fn call(&mut self, callee: Anchor) {
        self.bytes.push(0xe8);
        self.reference(callee, 0);
    }

    pub fn tail_call(&mut self, callee: Anchor) {
        self.bytes.push(0xe9);
        self.reference(callee, 0);
    }

    /// A jump over `distance` bytes, which are counted in one byte unless it is `long`.
    pub fn jump(&mut self, cond: Option<Cond>, distance: i32, long: bool) {
        match cond {
            None => self.bytes.push(if long { 0xe9 } else { 0xeb }),
            Some(cond) if long => self.bytes.extend([0x0f, 0x80 | cond.0]),
            Some(cond) => self.bytes.push(0x70 | cond.0),
        }
        self.bytes.extend(&distance.to_le_bytes()[..if long { 4 } else { 1 }]);
    }

    /// `mov reg, value`, with an immediate of 4 or 8 bytes that is not sign-extended.
    pub fn constant(&mut self, reg: Reg, value: u64) {
        let (reg, wide) = (number(reg), u32::try_from(value).is_err());
        if wide || reg >= 8 {
            self.bytes.push(0x40 | u8::from(wide) << 3 | reg >> 3);
        }
        self.bytes.push(0xb8 | reg & 7);
        self.bytes.extend(&value.to_le_bytes()[..if wide { 8 } else { 4 }]);
    }

    /// The fewest instructions that do nothing in `size` bytes.
    pub fn nops(&mut self, mut size: usize) {
        const NOPS: [&[u8]; 8] = [
            b"\x90",
            b"\x66\x90",
            b"\x0f\x1f\x00",
            b"\x0f\x1f\x40\x00",
            b"\x0f\x1f\x44\x00\x00",
            b"\x66\x0f\x1f\x44\x00\x00",
            b"\x0f\x1f\x80\x00\x00\x00\x00",
            b"\x0f\x1f\x84\x00\x00\x00\x00\x00",
        ];
        while size > 0 {
            let length = size.min(11);
            self.bytes.extend(&b"\x66\x66\x2e"[3 - length.saturating_sub(8)..]);
            self.bytes.extend(NOPS[length.min(8) - 1]);
            size -= length;
        }
    }
}
