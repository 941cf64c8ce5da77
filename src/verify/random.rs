//! Seeded values, with a leaning toward those at which arithmetic goes wrong.

use crate::ir::{Const, Scalar, Type};

/// SplitMix64. It is spelled out so that a seed means the same in every version.
#[derive(Clone, Debug)]
pub struct Random(pub u64);

const SPECIAL_FLOATS: [f64; 16] = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    2.0,
    -2.0,
    0.5,
    3.0,
    0.1,
    f64::NAN,
    f64::INFINITY,
    f64::NEG_INFINITY,
    16777216.0,
    2147483648.0,
    3e38,
    1e-40,
];

impl Random {
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    pub fn below(&mut self, bound: u64) -> u64 {
        self.bits() % bound
    }

    /// Both ends are included.
    pub fn between(&mut self, low: i64, high: i64) -> i64 {
        low.wrapping_add(self.bits().checked_rem(high.abs_diff(low).wrapping_add(1)).unwrap_or(self.0) as i64)
    }

    pub fn chance(&mut self, percent: u64) -> bool {
        self.below(100) < percent
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    /// An integer of `width` bits at or next to zero, a limit, or a power of two or its negation.
    pub fn edge(&mut self, width: u32) -> u64 {
        let base: u64 = match self.below(8) {
            0 | 1 => 0,
            2 => 1 << (width - 1),
            3 => 1 << (self.pick(&[7, 8, 15, 16, 31, 32]) % width),
            4 => self.below(u64::from(width) + 1),
            5 => u64::MAX << self.below(width.into()),
            _ => 1 << self.below(width.into()),
        };
        base.wrapping_add_signed(self.pick(&[0, 0, 0, -1, -1, 1])) & u64::MAX >> (64 - width)
    }

    /// An integer of `width` bits: an edge, or one of any magnitude.
    pub fn integer(&mut self, width: u32) -> u64 {
        let bits = match self.below(6) {
            0..=2 => self.edge(width),
            3 => (self.bits() as i64 >> (63 - self.below(width.into()))) as u64,
            _ => self.bits(),
        };
        bits & u64::MAX >> (64 - width)
    }

    /// A float between two bounds, with every bit of its significand in use.
    pub fn float_between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// The bits of any scalar.
    pub fn value(&mut self, ty: Type) -> u64 {
        if ty.is_int() {
            return self.integer(ty.bits());
        }
        let largest = if ty.scalar == Scalar::F32 { f32::MAX.into() } else { f64::MAX };
        let value = match self.below(8) {
            0..=3 => self.pick(&SPECIAL_FLOATS),
            4 => return self.pick(&[1, Const::float(ty, largest).bits, Const::float(ty, -largest).bits]),
            5 => self.float_between(-1.0, 1.0) * 2f64.powi(self.between(-70, 70) as i32),
            _ => self.float_between(-4.0, 4.0),
        };
        Const::float(ty, value).bits
    }
}

/// What a parameter, or each element of an array, may hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Values {
    /// Anything of its type, NaN included.
    Any,
    /// From -99 to 99.
    Small,
    /// Both ends are included.
    Between(i64, i64),
    OneOf(&'static [i64]),
    /// Any integer but 0.
    Divisor,
    /// A trip count up to this, often next to a multiple of a vector's width.
    Count(i64),
    /// From 1 to 99, and now and then this.
    Seldom(i64),
}

impl Values {
    /// `mood` is shared by the elements of an array, so that some arrays are all tame and others all extreme.
    pub fn draw(self, ty: Type, mood: u64, random: &mut Random) -> Const {
        let whole = |value: i64| if ty.is_float() { Const::float(ty, value as f64) } else { Const::int(ty, value) };
        match self {
            Values::Any => match mood % 8 {
                0 => whole(random.between(-2, 2)),
                1 if random.chance(90) => Const::new(ty, Random(mood).value(ty)),
                1..=3 => Const::new(ty, random.value(ty)),
                _ if ty.is_float() => Const::float(ty, random.float_between(-2.0, 2.0)),
                _ => Const::new(ty, random.bits()),
            },
            Values::Small => Values::Between(-99, 99).draw(ty, mood, random),
            Values::Between(low, high) if ty.is_float() => {
                Const::float(ty, random.float_between(low as f64, high as f64))
            }
            Values::Between(low, high) if random.chance(12) => whole(random.pick(&[low, high])),
            Values::Between(low, high) => whole(random.between(low, high)),
            Values::OneOf(choices) => whole(random.pick(choices)),
            Values::Divisor if random.chance(40) => whole(random.between(1, 12)),
            Values::Divisor => Const::new(ty, random.value(ty).max(1)),
            Values::Count(most) => whole(count(most, mood, random)),
            Values::Seldom(rare) if random.below(8 << (mood % 5)) == 0 => whole(rare),
            Values::Seldom(_) => whole(random.between(1, 99)),
        }
    }
}

/// Successive moods give a tiny count, two large ones, and then counts around the vector widths.
fn count(most: i64, mood: u64, random: &mut Random) -> i64 {
    let count = match mood % 6 {
        0 => random.between(0, 2),
        1 => random.between(most - most / 4, most),
        2 => random.between(most / 4, most),
        3 => random.between(0, 9),
        _ => (2 << random.below(u64::from(most.max(2).ilog2()))) * random.pick(&[1, 1, 3]) + random.between(-1, 1),
    };
    if count > most { random.between(0, most) } else { count }
}
