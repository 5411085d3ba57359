//! One value of a device, and how it is read from and written to bytes.

use std::sync::Arc;

use super::Series;
use super::expr::{Expr, Position};
use crate::codec::{Bits, Encoding, First, Order, Raw, Scale, Unit};

#[derive(Debug, Clone, PartialEq)]
pub enum Assumed {
    Number(f64),
    Text(String),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Simulated {
    /// In the unit that the map states.
    Number(Expr),
    Text(String),
}

/// What the copies of a point have in common.
#[derive(Debug)]
pub struct Form {
    pub encoding: Encoding,
    pub word_order: Option<First>,
    pub byte_order: First,
    /// Any value but 0 is 1.
    pub flag: bool,
    /// It is a number of which 1 means on and 0 off. Any other is published as it is, and means neither.
    pub on_off: bool,
    pub unit: Unit,
    pub scale: Scale,
    /// Bit patterns that mean "no reading".
    pub missing: Vec<u64>,
    pub valid: Option<[f64; 2]>,
    /// The same for all points of its type, which are matched before any bits are picked.
    pub missing_in_type: Vec<u64>,
    /// In the base unit, if the map states it.
    pub resolution: Option<f64>,
    /// For an enum, the first code of each copy.
    pub codes: Vec<i64>,
    /// Each further code that has a meaning, with the one that it means the same as.
    pub other_codes: Vec<(i64, i64)>,
    /// It gives the raw value, instead of the point's bytes.
    pub value: Option<Expr>,
    /// Of a text.
    pub padding: Option<char>,
    pub when: Option<Expr>,
    pub factor: Option<Expr>,
    pub assume: Option<Assumed>,
    /// One for all copies, or one each.
    pub simulate: Vec<Simulated>,
    pub volatile: bool,
}

#[derive(Debug)]
pub struct Point {
    pub form: Arc<Form>,
    /// `None` if it only serves expressions.
    pub series: Option<Series>,
    pub span: usize,
    /// Where its bytes are in a device's image.
    pub offset: usize,
    pub bits: Option<Bits>,
    pub equals: Option<i64>,
    pub position: Position,
    /// Its place among the copies of one record, from 0.
    pub copy: usize,
    /// The next point that gives its series too: of an overheard block, or of one that `stands_in`.
    pub stand_in: Option<u32>,
}

/// The orders in force for a device; `None` is not yet known.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Orders {
    pub integers: Option<First>,
    pub floats: Option<First>,
    pub text: Option<First>,
    /// The bytes came in a frame that sends every number little-endian.
    pub little_endian: bool,
}

impl Orders {
    pub fn all(first: First) -> Self {
        Self {
            integers: Some(first),
            floats: Some(first),
            text: Some(first),
            little_endian: false,
        }
    }
}

impl Point {
    pub fn is_text(&self) -> bool {
        matches!(self.form.encoding, Encoding::Text { .. })
    }

    pub fn bytes<'a>(&self, image: &'a [u8]) -> &'a [u8] {
        image
            .get(self.offset..self.offset + self.form.encoding.width())
            .unwrap_or_default()
    }

    /// `None` while the word order that it needs is unknown.
    pub fn order(&self, orders: Orders) -> Option<Order> {
        let words = match self.form.encoding {
            _ if orders.little_endian => return Some(Order::LITTLE),
            Encoding::Number(number) if number.width() > 2 => {
                self.form.word_order.or(if number.is_float() {
                    orders.floats
                } else {
                    orders.integers
                })?
            }
            _ => First::High,
        };
        Some(Order {
            words,
            bytes: self.form.byte_order,
        })
    }

    /// The number as the device sent it; `None` if that is one of its marks for "no reading".
    pub fn raw(&self, image: &[u8], order: Order) -> Option<Raw> {
        let form = &*self.form;
        let bytes = self.bytes(image);
        match &form.encoding {
            Encoding::Number(number) => {
                let pattern = number.pattern(bytes, order, self.bits)?;
                let is_whole_missing = !form.missing_in_type.is_empty()
                    && form
                        .missing_in_type
                        .contains(&number.pattern(bytes, order, None)?);
                if is_whole_missing || form.missing.contains(&pattern) {
                    return None;
                }
                number.interpret(pattern, self.bits)
            }
            Encoding::Time(layout) => Some(Raw::Integer(layout.decode(bytes)?.into())),
            Encoding::Text { .. } => None,
        }
    }

    /// The scaled value in the base unit, before `when` and `factor`; `None` is no reading.
    pub fn decode(&self, image: &[u8], order: Order) -> Option<f64> {
        self.scaled(self.raw(image, order)?)
    }

    /// The same for a raw value from anywhere.
    pub fn scaled(&self, raw: Raw) -> Option<f64> {
        let form = &*self.form;
        if form
            .valid
            .is_some_and(|[low, high]| !(low..=high).contains(&raw.as_f64()))
        {
            return None;
        }
        if let Some(code) = self.equals {
            let is = |code: i64| raw.as_f64() == code as f64;
            if let Some(&(_, same)) = form.other_codes.iter().find(|(other, _)| is(*other)) {
                return Some((same == code).into());
            }
            let is_known = form.codes.is_empty() || form.codes.iter().any(|&known| is(known));
            return is_known.then(|| is(code).into());
        }
        let raw = if form.flag {
            Raw::Integer((raw.as_f64() != 0.0).into())
        } else {
            raw
        };
        let value = form.scale.apply(raw);
        value.is_finite().then_some(value)
    }

    /// The reverse of [`Self::decode`]. A state that is 0 writes nothing: another one sets the code.
    pub fn encode(&self, value: f64, image: &mut [u8], order: Order) {
        let raw = match self.equals {
            Some(_) if value == 0.0 => return,
            Some(code) => Raw::Integer(code.into()),
            None => self.form.scale.invert(value),
        };
        let Some(bytes) = image.get_mut(self.offset..) else {
            return;
        };
        match &self.form.encoding {
            Encoding::Number(number) => number.encode(raw, bytes, order, self.bits),
            Encoding::Time(layout) => layout.encode(raw.as_f64() as i64, bytes),
            Encoding::Text { .. } => {}
        }
    }
}
