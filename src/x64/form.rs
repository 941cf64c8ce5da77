//! The instruction forms that the back end uses.
//!
//! dynasm assembles each form once, at build time and with placeholder operands, and the opcode is read back from
//! those bytes. `encode` adds the real operands. Given registers chosen at run time, dynasm itself would have to emit
//! the longest prefixes and displacements.

use dynasmrt::dynasm;

use crate::ir::{Scalar, Type};

/// A condition on the flags, by its number in `jcc`, `setcc` and `cmovcc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cond(pub u8);

impl Cond {
    pub const BELOW: Cond = Cond(2);
    pub const ABOVE_EQUAL: Cond = Cond(3);
    pub const EQUAL: Cond = Cond(4);
    pub const NOT_EQUAL: Cond = Cond(5);
    pub const BELOW_EQUAL: Cond = Cond(6);
    pub const ABOVE: Cond = Cond(7);
    pub const SIGN: Cond = Cond(8);
    pub const NO_SIGN: Cond = Cond(9);
    pub const LESS: Cond = Cond(12);
    pub const GREATER_EQUAL: Cond = Cond(13);
    pub const LESS_EQUAL: Cond = Cond(14);

    pub fn negated(self) -> Cond {
        Cond(self.0 ^ 1)
    }

    pub fn is_equality(self) -> bool {
        matches!(self, Cond::EQUAL | Cond::NOT_EQUAL)
    }

    pub fn is_signed(self) -> bool {
        self.0 >= Cond::LESS.0
    }

    pub fn unsigned(self) -> Cond {
        match self.0 {
            12 | 13 => Cond(self.0 - 10),
            14 | 15 => Cond(self.0 - 8),
            _ => self,
        }
    }

    /// The same relation to zero, from the zero and sign flags alone where they tell.
    pub fn against_zero(self) -> Cond {
        match self {
            Cond::LESS => Cond::SIGN,
            Cond::GREATER_EQUAL => Cond::NO_SIGN,
            Cond::ABOVE => Cond::NOT_EQUAL,
            Cond::BELOW_EQUAL => Cond::EQUAL,
            _ => self,
        }
    }

    /// The same relation with the compared values exchanged.
    pub fn swapped(self) -> Cond {
        match self.0 {
            2 | 3 | 6 | 7 => Cond(self.0 ^ 5),
            12..=15 => Cond(self.0 ^ 3),
            _ => self,
        }
    }
}

/// What an instruction has to do with the flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flags {
    Keeps,
    Reads,
    /// Reads them, and changes them.
    Carries,
    /// Sets them, and does nothing else.
    Compares,
    /// Sets the zero and sign flags from its result.
    Result,
    Clobbers,
}

/// An instruction without its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Form {
    pub vex: bool,
    /// None, `66`, `f3` or `f2`, numbered as in a VEX prefix.
    pub prefix: u8,
    /// None, `0f`, `0f38` or `0f3a`.
    pub map: u8,
    pub opcode: u8,
    /// `REX.W` or `VEX.W`.
    pub wide: bool,
    /// `VEX.L`: it works on 32 bytes.
    pub long: bool,
    /// The `reg` field when no operand fills it; `None` if there is no ModRM byte.
    pub extension: Option<u8>,
    /// The size of the immediate, in bytes.
    pub immediate: u8,
    /// It names byte registers, some of which need a REX prefix.
    pub bytes: bool,
    pub flags: Flags,
}

impl Form {
    /// The 32-bit integer form, for operands of `bits`.
    pub fn sized(self, bits: u32) -> Form {
        match bits {
            64 => Form { wide: true, ..self },
            32 => self,
            16 => Form { prefix: 1, immediate: self.immediate.min(2), ..self },
            _ => Form { opcode: self.opcode & !1, immediate: self.immediate.min(1), bytes: true, ..self },
        }
    }

    /// The 32-bit integer form, for a whole register that holds `ty`.
    pub fn holding(self, ty: Type) -> Form {
        self.sized(ty.bits().max(32))
    }

    pub const fn on_bytes(self) -> Form {
        Form { bytes: true, ..self }
    }

    /// The `xmm` form, for a register that holds `ty`.
    pub fn at(self, ty: Type) -> Form {
        Form { long: ty.bytes() == 32, ..self }
    }

    /// The `ps` form, for any float type.
    pub fn float(self, ty: Type) -> Form {
        Form { prefix: u8::from(ty.scalar == Scalar::F64) + if ty.is_vector() { 0 } else { 2 }, ..self.at(ty) }
    }

    /// A `ps` multiply-add, for any float type and with the signs given.
    pub fn fused(self, ty: Type, negate_product: bool, negate_addend: bool) -> Form {
        let variant = u8::from(!ty.is_vector()) + 2 * u8::from(negate_addend) + 4 * u8::from(negate_product);
        Form { opcode: self.opcode + variant, wide: ty.scalar == Scalar::F64, ..self.at(ty) }
    }

    /// The form that tests for overflow, on another condition.
    pub fn when(self, cond: Cond) -> Form {
        Form { opcode: self.opcode | cond.0, ..self }
    }
}

/// Receives one instruction from `dynasm!`.
struct Template {
    bytes: [u8; 15],
    length: usize,
}

impl Template {
    const fn extend(&mut self, mut bytes: &[u8]) {
        while let [first, rest @ ..] = bytes {
            self.bytes[self.length] = *first;
            self.length += 1;
            bytes = rest;
        }
    }

    const fn push(&mut self, value: u8) {
        self.extend(&[value]);
    }

    const fn push_i8(&mut self, value: i8) {
        self.extend(&value.to_le_bytes());
    }

    const fn push_i32(&mut self, value: i32) {
        self.extend(&value.to_le_bytes());
    }

    const fn form(&self, flags: Flags) -> Form {
        let (mut rest, _) = self.bytes.split_at(self.length);
        let (mut vex, mut prefix, mut map, mut wide, mut long) = (false, 0, 0, false, false);
        loop {
            rest = match rest {
                [byte @ (0x66 | 0xf3), rest @ ..] => {
                    prefix = if *byte == 0x66 { 1 } else { 2 };
                    rest
                }
                [0x48, rest @ ..] => {
                    wide = true;
                    rest
                }
                _ => break,
            };
        }
        match rest {
            [0xc5, last, tail @ ..] => (vex, map, prefix, long, rest) = (true, 1, *last & 3, *last & 4 != 0, tail),
            [0xc4, first, last, tail @ ..] => {
                (vex, map, prefix, long, rest) = (true, *first & 31, *last & 3, *last & 4 != 0, tail);
                wide = *last >= 0x80;
            }
            [0x0f, tail @ ..] => (map, rest) = (1, tail),
            _ => {}
        }
        let extension = if rest.len() > 1 { Some(rest[1] >> 3 & 7) } else { None };
        let immediate = rest.len().saturating_sub(2) as u8;
        Form { vex, prefix, map, opcode: rest[0], wide, long, extension, immediate, bytes: false, flags }
    }
}

macro_rules! form {
    ($flags:ident: $($assembly:tt)*) => {{
        let mut template = Template { bytes: [0; 15], length: 0 };
        dynasm!(template; .arch x64; $($assembly)*);
        template.form(Flags::$flags)
    }};
}

macro_rules! forms {
    ($flags:ident: $($name:ident ($($assembly:tt)*))*) => {
        $(pub const $name: Form = form!($flags: $($assembly)*);)*
    };
}

/// A family of vector forms with the same operands, by lane width: 8, 16, 32 and 64 bits.
#[derive(Clone, Copy)]
pub struct Family([Option<Form>; 4]);

impl Family {
    /// The member for the lanes and size of `ty`.
    pub fn of(&self, ty: Type) -> Form {
        self.0[ty.bits().ilog2() as usize - 3].expect("legalization leaves only what has an instruction").at(ty)
    }
}

macro_rules! member {
    (_ $operands:tt) => { None };
    ($mnemonic:ident ($($operands:tt)*)) => { Some(form!(Keeps: $mnemonic $($operands)*)) };
}

macro_rules! families {
    ($operands:tt $($name:ident [$($mnemonic:tt)*])*) => {
        $(pub const $name: Family = Family([$(member!($mnemonic $operands)),*]);)*
    };
}

/// The three forms of a two-address integer instruction.
#[derive(Clone, Copy)]
pub struct Alu {
    pub from_memory: Form,
    pub to_memory: Form,
    pub immediate: Form,
}

macro_rules! alu {
    ($($name:ident $mnemonic:ident $flags:ident,)*) => {
        $(pub const $name: Alu = Alu {
            from_memory: form!($flags: $mnemonic ecx, [rax]),
            to_memory: form!($flags: $mnemonic [rax], ecx),
            immediate: form!($flags: $mnemonic DWORD [rax], DWORD 0),
        };)*
    };
}

alu! { MOV mov Keeps, ADD add Result, SUB sub Result, AND and Result, OR or Result, XOR xor Result, CMP cmp Compares, }
alu! { ADC adc Carries, SBB sbb Carries, }

forms! { Keeps:
    LEA (lea ecx, [rax])
    MOVSXD (movsxd rcx, DWORD [rax])
    MOVZX_WORD (movzx ecx, WORD [rax])
    MOVSX_WORD (movsx ecx, WORD [rax])
    BSWAP (bswap eax)
    NOT (not DWORD [rax])
    CDQ (cdq)
    SHLX (shlx ecx, [rax], ecx)
    SHRX (shrx ecx, [rax], ecx)
    SARX (sarx ecx, [rax], ecx)
    RORX (rorx ecx, [rax], 0)
    MULX (mulx ecx, ecx, [rax])
    PUSH (push rax)
    POP (pop rax)
    PREFETCH (prefetcht0 [rax])
    REP_MOVSB (rep movsb)
    CALL (call QWORD [rax])
    JMP (jmp QWORD [rax])
    RET (ret)
    UD2 (ud2)
}

pub const MOVZX_BYTE: Form = form!(Keeps: movzx ecx, BYTE [rax]).on_bytes();
pub const MOVSX_BYTE: Form = form!(Keeps: movsx ecx, BYTE [rax]).on_bytes();
pub const SETCC: Form = form!(Reads: seto BYTE [rax]).on_bytes();
pub const CMOV: Form = form!(Reads: cmovo ecx, [rax]);

forms! { Compares:
    TEST (test [rax], ecx)
    TEST_IMMEDIATE (test DWORD [rax], DWORD 0)
    VUCOMISS (vucomiss xmm0, xmm0)
    VUCOMISD (vucomisd xmm0, xmm0)
}

forms! { Result:
    NEG (neg DWORD [rax])
    SHL (shl DWORD [rax], BYTE 2)
    SHR (shr DWORD [rax], BYTE 2)
    SAR (sar DWORD [rax], BYTE 2)
    ANDN (andn ecx, ecx, [rax])
    BLSR (blsr ecx, [rax])
    BLSI (blsi ecx, [rax])
}

forms! { Clobbers:
    IMUL (imul ecx, [rax])
    IMUL_IMMEDIATE (imul ecx, [rax], DWORD 0)
    IMUL_WIDE (imul DWORD [rax])
    DIV (div DWORD [rax])
    IDIV (idiv DWORD [rax])
    ROL_CL (rol DWORD [rax], cl)
    POPCNT (popcnt ecx, [rax])
    LZCNT (lzcnt ecx, [rax])
    TZCNT (tzcnt ecx, [rax])
}

forms! { Keeps:
    VZEROUPPER (vzeroupper)
    VMOVAPS (vmovaps xmm0, [rax])
    VMOVUPS (vmovups xmm0, [rax])
    VMOVUPS_STORE (vmovups [rax], xmm0)
    VMOVD_IN (vmovd xmm0, eax)
    VMOVD_OUT (vmovd eax, xmm0)
    VMOVQ (vmovq xmm0, QWORD [rax])
    VPMASKMOV (vpmaskmovd xmm0, xmm0, [rax])
    VPMASKMOV_STORE (vpmaskmovd [rax], xmm0, xmm0)
    VSQRTPS (vsqrtps xmm0, xmm0)
    VCMPPS (vcmpps xmm0, xmm0, xmm0, 0)
    VROUNDPS (vroundps xmm0, xmm0, 0)
    VROUNDPD (vroundpd xmm0, xmm0, 0)
    VCVTSI2SS (vcvtsi2ss xmm0, xmm0, eax)
    VCVTTSS2SI (vcvttss2si eax, xmm0)
    VCVTPS2PD (vcvtps2pd xmm0, xmm0)
    VCVTDQ2PS (vcvtdq2ps xmm0, xmm0)
    VCVTDQ2PD (vcvtdq2pd xmm0, xmm0)
    VCVTTPS2DQ (vcvttps2dq xmm0, xmm0)
    VCVTTPD2DQ (vcvttpd2dq xmm0, xmm0)
    VPBLENDD (vpblendd xmm0, xmm0, xmm0, 0)
    VPSHUFD (vpshufd xmm0, xmm0, 0)
    VPSRLDQ (vpsrldq xmm0, xmm0, 0)
    VPERMD (vpermd ymm0, ymm0, ymm0)
    VINSERTI128 (vinserti128 ymm0, ymm0, xmm0, 0)
    VEXTRACTI128 (vextracti128 xmm0, ymm0, 0)
    VINSERTPS (vinsertps xmm0, xmm0, xmm0, 0)
    VPINSRB (vpinsrb xmm0, xmm0, BYTE [rax], 0)
    VPINSRW (vpinsrw xmm0, xmm0, WORD [rax], 0)
    VPINSRD (vpinsrd xmm0, xmm0, DWORD [rax], 0)
    VPEXTRB (vpextrb BYTE [rax], xmm0, 0)
    VPEXTRW (vpextrw WORD [rax], xmm0, 0)
    VPEXTRD (vpextrd DWORD [rax], xmm0, 0)
}

macro_rules! binary_forms {
    ($($name:ident $mnemonic:ident)*) => { forms! { Keeps: $($name ($mnemonic xmm0, xmm0, xmm0))* } };
}

binary_forms! {
    VADDPS vaddps  VSUBPS vsubps  VMULPS vmulps  VDIVPS vdivps  VMINPS vminps  VMAXPS vmaxps
    VANDPS vandps  VXORPS vxorps  VFMADD213PS vfmadd213ps  VFMADD231PS vfmadd231ps  VFMADD132PS vfmadd132ps
    VPAND vpand  VPANDN vpandn  VPOR vpor  VPXOR vpxor  VPSHUFB vpshufb  VPSADBW vpsadbw
    VPMULUDQ vpmuludq  VPMULDQ vpmuldq  VPCMPEQD vpcmpeqd
}

families! { (xmm0, xmm0, xmm0)
    VPADD [vpaddb vpaddw vpaddd vpaddq]
    VPSUB [vpsubb vpsubw vpsubd vpsubq]
    VPMULL [_ vpmullw vpmulld _]
    VPMULH [_ vpmulhw _ _]
    VPMULHU [_ vpmulhuw _ _]
    VPMADD [vpmaddubsw vpmaddwd _ _]
    VPMINS [vpminsb vpminsw vpminsd _]
    VPMAXS [vpmaxsb vpmaxsw vpmaxsd _]
    VPMINU [vpminub vpminuw vpminud _]
    VPMAXU [vpmaxub vpmaxuw vpmaxud _]
    VPADDS [vpaddsb vpaddsw _ _]
    VPADDUS [vpaddusb vpaddusw _ _]
    VPSUBS [vpsubsb vpsubsw _ _]
    VPSUBUS [vpsubusb vpsubusw _ _]
    VPAVG [vpavgb vpavgw _ _]
    VPCMPEQ [vpcmpeqb vpcmpeqw vpcmpeqd vpcmpeqq]
    VPCMPGT [vpcmpgtb vpcmpgtw vpcmpgtd vpcmpgtq]
    VPUNPCKL [vpunpcklbw vpunpcklwd vpunpckldq vpunpcklqdq]
    VPUNPCKH [vpunpckhbw vpunpckhwd vpunpckhdq vpunpckhqdq]
    VPACKSS [_ vpacksswb vpackssdw _]
    VPACKUS [_ vpackuswb vpackusdw _]
    VPSLLV [_ vpsllw vpsllvd vpsllvq]
    VPSRLV [_ vpsrlw vpsrlvd vpsrlvq]
    VPSRAV [_ vpsraw vpsravd _]
}

families! { (xmm0, xmm0, 0)
    VPSLL [_ vpsllw vpslld vpsllq]
    VPSRL [_ vpsrlw vpsrld vpsrlq]
    VPSRA [_ vpsraw vpsrad _]
}

families! { (xmm0, xmm0)
    VPABS [vpabsb vpabsw vpabsd _]
    VPBROADCAST [vpbroadcastb vpbroadcastw vpbroadcastd vpbroadcastq]
    VPMOVZXB [_ vpmovzxbw vpmovzxbd vpmovzxbq]
    VPMOVZXW [_ _ vpmovzxwd vpmovzxwq]
    VPMOVZXD [_ _ _ vpmovzxdq]
    VPMOVSXB [_ vpmovsxbw vpmovsxbd vpmovsxbq]
    VPMOVSXW [_ _ vpmovsxwd vpmovsxwq]
    VPMOVSXD [_ _ _ vpmovsxdq]
}

families! { (xmm0, xmm0, xmm0, xmm0) VBLENDV [vpblendvb vpblendvb vblendvps vblendvpd] }

/// `vpmovmskb`, `vmovmskps` and `vmovmskpd`, whose operands dynasm refuses for differing in size.
pub const VMOVMSK: Family = Family([
    Some(Form { prefix: 1, opcode: 0xd7, ..VMOVAPS }),
    None,
    Some(Form { opcode: 0x50, ..VMOVAPS }),
    Some(Form { prefix: 1, opcode: 0x50, ..VMOVAPS }),
]);
