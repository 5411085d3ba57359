//! Integers, floats, BCD and bit fields.

use half::f16;

use super::Order;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Number {
    Unsigned { bytes: u8 },
    Signed { bytes: u8 },
    Bcd { bytes: u8 },
    F16,
    F32,
    F64,
}

/// A field within an integer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bits {
    pub lowest: u8,
    pub count: u8,
}

/// A value as the device sent it, before scaling.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Raw {
    Integer(i128),
    Float(f64),
}

impl Raw {
    pub fn as_f64(self) -> f64 {
        match self {
            // The narrow conversion is one instruction; the wide one is a library call.
            Self::Integer(value) => {
                i64::try_from(value).map_or_else(|_| value as f64, |small| small as f64)
            }
            Self::Float(value) => value,
        }
    }
}

fn mask(bits: u32) -> u64 {
    u64::MAX >> (64 - bits)
}

impl Number {
    pub fn width(self) -> usize {
        match self {
            Self::Unsigned { bytes } | Self::Signed { bytes } | Self::Bcd { bytes } => bytes.into(),
            Self::F16 => 2,
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::F64)
    }

    /// How many bits the value has.
    pub fn bit_count(self, bits: Option<Bits>) -> u32 {
        bits.map_or(self.width() as u32 * 8, |bits| bits.count.into())
    }

    /// The value's bits, most significant first; `None` if `bytes` is too short.
    pub fn pattern(self, bytes: &[u8], order: Order, bits: Option<Bits>) -> Option<u64> {
        let width = self.width();
        let bytes = bytes.get(..width)?;
        let at = |rank: usize| bytes[order.position(rank, width)];
        let whole = match width {
            // Spelling out the usual widths spares every value a loop.
            2 => u16::from_be_bytes([at(0), at(1)]).into(),
            4 => u32::from_be_bytes([at(0), at(1), at(2), at(3)]).into(),
            _ => (0..width).fold(0, |sum, rank| sum << 8 | u64::from(at(rank))),
        };
        Some(bits.map_or(whole, |bits| {
            (whole >> bits.lowest) & mask(bits.count.into())
        }))
    }

    /// What a pattern means; `None` for NaN, infinity and bad BCD.
    pub fn interpret(self, pattern: u64, bits: Option<Bits>) -> Option<Raw> {
        match self {
            Self::Unsigned { .. } => Some(Raw::Integer(pattern.into())),
            Self::Signed { .. } => {
                let unused = 64 - self.bit_count(bits);
                Some(Raw::Integer(((pattern << unused) as i64 >> unused).into()))
            }
            Self::Bcd { .. } => from_bcd(pattern).map(Raw::Integer),
            Self::F16 => {
                let value = f16::from_bits(pattern as u16);
                value.is_finite().then(|| Raw::Float(value.into()))
            }
            Self::F32 => widen(f32::from_bits(pattern as u32)).map(Raw::Float),
            Self::F64 => {
                let value = f64::from_bits(pattern);
                value.is_finite().then_some(Raw::Float(value))
            }
        }
    }

    pub fn decode(self, bytes: &[u8], order: Order, bits: Option<Bits>) -> Option<Raw> {
        self.interpret(self.pattern(bytes, order, bits)?, bits)
    }

    /// The pattern nearest to `raw` that the type can hold.
    pub fn pattern_of(self, raw: Raw, bits: Option<Bits>) -> u64 {
        let size = self.bit_count(bits);
        let whole = match raw {
            Raw::Integer(value) => value,
            Raw::Float(value) => value.round() as i128,
        };
        let top = i128::from(mask(size));
        match self {
            Self::Unsigned { .. } => whole.clamp(0, top) as u64,
            Self::Signed { .. } => whole.clamp(-(top / 2) - 1, top / 2) as u64 & mask(size),
            Self::Bcd { .. } => {
                let digits = size / 4;
                let whole = whole.clamp(0, 10_i128.pow(digits) - 1) as u64;
                (0..digits)
                    .map(|place| (whole / 10_u64.pow(place) % 10) << (place * 4))
                    .sum()
            }
            Self::F16 => f16::from_f64(raw.as_f64()).to_bits().into(),
            Self::F32 => (raw.as_f64() as f32).to_bits().into(),
            Self::F64 => raw.as_f64().to_bits(),
        }
    }

    /// Writes a pattern, leaving the bits around a field as they are.
    pub fn put_pattern(self, pattern: u64, bytes: &mut [u8], order: Order, bits: Option<Bits>) {
        let Some(before) = self.pattern(bytes, order, None) else {
            return;
        };
        let whole = bits.map_or(pattern, |bits| {
            let field = mask(bits.count.into()) << bits.lowest;
            before & !field | (pattern << bits.lowest) & field
        });
        let width = self.width();
        for rank in 0..width {
            bytes[order.position(rank, width)] = (whole >> ((width - 1 - rank) * 8)) as u8;
        }
    }

    pub fn encode(self, raw: Raw, bytes: &mut [u8], order: Order, bits: Option<Bits>) {
        self.put_pattern(self.pattern_of(raw, bits), bytes, order, bits);
    }
}

fn from_bcd(pattern: u64) -> Option<i128> {
    let mut value = 0;
    for place in (0..16).rev() {
        let digit = (pattern >> (place * 4)) & 0xF;
        if digit > 9 {
            return None;
        }
        value = value * 10 + i128::from(digit);
    }
    Some(value)
}

/// The double that prints as this single does: 3.3, not 3.299999952316284.
fn widen(single: f32) -> Option<f64> {
    widen_by_rounding(single).or_else(|| widen_by_printing(single))
}

fn widen_by_printing(single: f32) -> Option<f64> {
    if !single.is_finite() {
        return None;
    }
    ryu::Buffer::new().format_finite(single).parse().ok()
}

/// Several times faster, for sizes from about 0.0001 to 16 million, where its products are exact.
///
/// Of the decimals that are at least as far apart as singles of this size, at most one reads back as
/// `single`. If the nearest does not, the shortest has one more place.
fn widen_by_rounding(single: f32) -> Option<f64> {
    const POWERS: [f64; 13] = [
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12,
    ];
    /// Adding this leaves no room for a fraction, which rounds without a library call.
    const WHOLE: f64 = (3_u64 << 51) as f64;
    let binary_places = 150_usize.checked_sub((single.to_bits() >> 23) as usize & 0xFF)?;
    // 1233 / 4096 is log10(2).
    let powers = POWERS
        .get((binary_places * 1233) >> 12..)?
        .first_chunk::<2>()?;
    let [short, long] = powers.map(|power| (f64::from(single) * power + WHOLE - WHOLE) / power);
    let nearest = if short as f32 == single { short } else { long };
    (nearest as f32 == single).then_some(nearest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::First::{High, Low};

    const ORDERS: [Order; 4] = [
        Order::BIG,
        Order {
            words: Low,
            bytes: High,
        },
        Order {
            words: High,
            bytes: Low,
        },
        Order::LITTLE,
    ];

    #[test]
    fn rounding_gives_the_same_double_as_printing() {
        let mut random = fastrand::Rng::with_seed(3);
        let edges = (1..512_u32)
            .flat_map(|exponent| [(exponent << 23) - 1, exponent << 23, (exponent << 23) + 1]);
        for single in edges
            .chain((0..200_000).map(|_| random.u32(..)))
            .map(f32::from_bits)
        {
            assert_eq!(widen(single), widen_by_printing(single), "{single:e}");
        }
        assert_eq!(
            [3.3, -230.45, 0.001].map(widen_by_rounding),
            [3.3, -230.45, 0.001].map(Some)
        );
    }

    #[test]
    fn the_four_orders_are_abcd_cdab_badc_and_dcba() {
        let wires = [
            [0xA, 0xB, 0xC, 0xD],
            [0xC, 0xD, 0xA, 0xB],
            [0xB, 0xA, 0xD, 0xC],
            [0xD, 0xC, 0xB, 0xA],
        ];
        for (order, wire) in ORDERS.into_iter().zip(wires) {
            assert_eq!(
                Number::Unsigned { bytes: 4 }.decode(&wire, order, None),
                Some(Raw::Integer(0x0A0B0C0D))
            );
        }
        let long = 0x0102_0304_0506_0708_i64;
        let decoded =
            Number::Signed { bytes: 8 }.decode(&[7, 8, 5, 6, 3, 4, 1, 2], ORDERS[1], None);
        assert_eq!(decoded, Some(Raw::Integer(long.into())));
    }

    #[test]
    fn known_values_decode() {
        let decode = |number: Number, bytes: &[u8]| number.decode(bytes, Order::BIG, None);
        assert_eq!(
            decode(Number::F32, &[0x40, 0x53, 0x33, 0x33]),
            Some(Raw::Float(3.3))
        );
        assert_eq!(
            decode(Number::Signed { bytes: 2 }, &[0xFF, 0x01]),
            Some(Raw::Integer(-255))
        );
        assert_eq!(
            decode(Number::Bcd { bytes: 2 }, &[0x12, 0x34]),
            Some(Raw::Integer(1234))
        );
    }

    #[test]
    fn nan_infinity_bad_bcd_and_short_input_are_no_reading() {
        let decode = |number: Number, bytes: &[u8]| number.decode(bytes, Order::BIG, None);
        assert_eq!(decode(Number::F32, &[0x7F, 0xC0, 0, 0]), None);
        assert_eq!(decode(Number::F32, &[0xFF, 0x80, 0, 0]), None);
        assert_eq!(decode(Number::F64, &f64::INFINITY.to_be_bytes()), None);
        assert_eq!(decode(Number::Bcd { bytes: 1 }, &[0x1A]), None);
        assert_eq!(decode(Number::F32, &[0x40, 0x53]), None);
    }

    #[test]
    fn every_type_round_trips_in_every_order() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut numbers = vec![Number::F32, Number::F64];
        for bytes in [1, 2, 4, 8] {
            numbers.extend([
                Number::Unsigned { bytes },
                Number::Signed { bytes },
                Number::Bcd { bytes },
            ]);
        }
        let mut checked = 0;
        for _ in 0..50_000 {
            let number = numbers[random.usize(..numbers.len())];
            let order = ORDERS[random.usize(..4)];
            let size = number.bit_count(None) as u8;
            let lowest = random.u8(..size);
            let bits = (matches!(number, Number::Unsigned { .. } | Number::Signed { .. })
                && random.bool())
            .then(|| Bits {
                lowest,
                count: random.u8(1..=size - lowest),
            });
            let wire = random.u64(..).to_be_bytes();
            let Some(raw) = number.decode(&wire, order, bits) else {
                continue;
            };
            let mut rewritten = wire;
            number.encode(Raw::Integer(0), &mut rewritten, order, bits);
            assert_eq!(
                number.decode(&rewritten, order, bits).map(Raw::as_f64),
                Some(0.0)
            );
            number.encode(raw, &mut rewritten, order, bits);
            assert_eq!(rewritten, wire, "{number:?} {order:?} {bits:?}");
            checked += 1;
        }
        assert!(checked > 30_000);
    }
}
