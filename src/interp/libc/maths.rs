//! `<math.h>`, computed by the system's library so that the bits agree, and libgcc's helpers for 128-bit integers.

use smallvec::smallvec;

use super::{Arguments, Machine, Reason, Reply, int, word};
use crate::ir::{Const, Type};

/// Defines `$lookup`, which finds the `double` and `float` versions of a function by the name of the first.
macro_rules! system_functions {
    ($lookup:ident $doubles:tt $singles:tt: $($double:ident $single:ident,)*) => {
        fn $lookup(name: &str) -> Option<(extern "C" fn $doubles -> f64, extern "C" fn $singles -> f32)> {
            // SAFETY: these are the standard's signatures, and the functions are defined for every argument.
            unsafe extern "C" {
                $(safe fn $double $doubles -> f64; safe fn $single $singles -> f32;)*
            }
            match name {
                $(stringify!($double) => Some(($double, $single)),)*
                _ => None,
            }
        }
    };
}

system_functions!(unary (x: f64) (x: f32):
    sin sinf, cos cosf, tan tanf, asin asinf, acos acosf, atan atanf,
    sinh sinhf, cosh coshf, tanh tanhf, asinh asinhf, acosh acoshf, atanh atanhf,
    exp expf, exp2 exp2f, expm1 expm1f, log logf, log2 log2f, log10 log10f, log1p log1pf, logb logbf,
    sqrt sqrtf, cbrt cbrtf, erf erff, erfc erfcf, tgamma tgammaf, fabs fabsf,
    floor floorf, ceil ceilf, trunc truncf, round roundf, rint rintf, nearbyint nearbyintf,
);

system_functions!(binary (x: f64, y: f64) (x: f32, y: f32):
    pow powf, atan2 atan2f, hypot hypotf, fmod fmodf, remainder remainderf,
    fmin fminf, fmax fmaxf, fdim fdimf, copysign copysignf, nextafter nextafterf,
);

// SAFETY: these are the standard's signatures, and a reference is a valid pointer.
unsafe extern "C" {
    safe fn ldexp(x: f64, exponent: i32) -> f64;
    safe fn frexp(x: f64, exponent: &mut i32) -> f64;
}

fn float(ty: Type, value: f64) -> Reply {
    Ok(Some(smallvec![Const::float(ty, value)]))
}

fn wide(value: u128) -> Reply {
    Ok(Some(smallvec![Const::new(Type::I64, value as u64), Const::new(Type::I64, (value >> 64) as u64)]))
}

impl Machine<'_> {
    pub(super) fn maths_function(&mut self, arguments: &Arguments) -> Reply {
        let name = arguments.name;
        if name.starts_with("__") {
            return integer_helper(arguments);
        }
        let (name, ty) = match name.strip_suffix('f') {
            Some(double) if !matches!(name, "erf" | "modf") => (double, Type::F32),
            _ => (name, Type::F64),
        };
        let operand = |index| arguments.nth(true, index).map(Const::as_float);
        if let Some((double, single)) = unary(name) {
            let x = operand(0)?;
            return float(ty, if ty == Type::F32 { single(x as f32).into() } else { double(x) });
        }
        if let Some((double, single)) = binary(name) {
            let (x, y) = (operand(0)?, operand(1)?);
            return float(ty, if ty == Type::F32 { single(x as f32, y as f32).into() } else { double(x, y) });
        }
        match name {
            "fma" if ty == Type::F32 => {
                float(ty, (operand(0)? as f32).mul_add(operand(1)? as f32, operand(2)? as f32).into())
            }
            "fma" => float(ty, operand(0)?.mul_add(operand(1)?, operand(2)?)),
            "ldexp" | "scalbn" => float(ty, ldexp(operand(0)?, arguments.int()? as i32)),
            "frexp" => {
                let mut exponent = 0;
                let fraction = frexp(operand(0)?, &mut exponent);
                self.memory.store(arguments.int()?, 4, exponent as u64).and(float(ty, fraction))
            }
            "modf" => {
                let x = operand(0)?;
                self.memory.store(arguments.int()?, ty.bytes().into(), Const::float(ty, x.trunc()).bits)?;
                float(ty, if x.is_infinite() { 0.0 } else { x.fract() }.copysign(x))
            }
            "lround" | "llround" => word(operand(0)?.round() as i64 as u64),
            "lrint" | "llrint" => word(operand(0)?.round_ties_even() as i64 as u64),
            _ => Ok(None),
        }
    }
}

fn integer_helper(arguments: &Arguments) -> Reply {
    let joined = |low: u64, high: u64| u128::from(high) << 64 | u128::from(low);
    let one = || arguments.ints().map(|[low, high]| joined(low, high));
    let two = || arguments.ints().map(|[a, b, c, d]| (joined(a, b), joined(c, d)));
    let signed = || two().map(|(a, b)| (a as i128, b as i128));
    let real = || arguments.nth(true, 0).map(Const::as_float);
    let amount = || arguments.nth(false, 2).map(|amount| amount.bits as u32);
    match arguments.name {
        "__multi3" => two().and_then(|(a, b)| wide(a.wrapping_mul(b))),
        "__udivti3" => two().and_then(|(a, b)| wide(a.checked_div(b).ok_or(Reason::Trap)?)),
        "__umodti3" => two().and_then(|(a, b)| wide(a.checked_rem(b).ok_or(Reason::Trap)?)),
        "__divti3" => signed().and_then(|(a, b)| wide(a.checked_div(b).ok_or(Reason::Trap)? as u128)),
        "__modti3" => signed().and_then(|(a, b)| wide(a.checked_rem(b).ok_or(Reason::Trap)? as u128)),
        "__ashlti3" => wide(one()?.wrapping_shl(amount()?)),
        "__lshrti3" => wide(one()?.wrapping_shr(amount()?)),
        "__ashrti3" => wide((one()? as i128).wrapping_shr(amount()?) as u128),
        "__floattidf" => float(Type::F64, one()? as i128 as f64),
        "__floatuntidf" => float(Type::F64, one()? as f64),
        "__floattisf" => float(Type::F32, (one()? as i128 as f32).into()),
        "__floatuntisf" => float(Type::F32, (one()? as f32).into()),
        "__fixdfti" | "__fixsfti" => wide(real()? as i128 as u128),
        "__fixunsdfti" | "__fixunssfti" => wide(real()? as u128),
        "__isnan" | "__isnanf" => int(real()?.is_nan()),
        "__isinf" | "__isinff" => real().and_then(|x| int(i32::from(x.is_infinite()) * x.signum() as i32)),
        _ => Ok(None),
    }
}
