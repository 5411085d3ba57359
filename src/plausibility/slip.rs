//! The mistakes that maps commonly have, and where in a map one may be.

use std::sync::Arc;

use crate::codec::{BaseUnit, Scale, Unit, tidy};
use crate::map::{Form, Map, Point};

const ZERO_CELSIUS: f64 = 273.15;

/// Each is named for what would put it right.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Slip {
    /// Signed for unsigned, or the reverse.
    Signedness,
    /// The value is the device's "no reading".
    Marker,
    WordOrder,
    ByteOrder,
    /// The maker counts the other way.
    Sign,
    /// The device sends kelvins, and the scale is to be multiplied by this power of ten.
    Kelvins(i32),
    /// The map says kelvins, and the device does not send them.
    Celsius,
    /// The scale is to be multiplied by this power of ten.
    PowerOfTen(i32),
    /// This is to be added to the address.
    Address(isize),
}

impl Slip {
    /// Of those that fit equally well, the first is the likeliest.
    pub const OF_A_POINT: [Self; 15] = [
        Self::Signedness,
        Self::Marker,
        Self::WordOrder,
        Self::Sign,
        Self::Kelvins(0),
        Self::Kelvins(-1),
        Self::Celsius,
        Self::PowerOfTen(-1),
        Self::PowerOfTen(1),
        Self::PowerOfTen(-2),
        Self::PowerOfTen(2),
        Self::PowerOfTen(-3),
        Self::PowerOfTen(3),
        Self::Address(-1),
        Self::Address(1),
    ];
    pub const OF_A_MAP: [Self; 4] = [
        Self::WordOrder,
        Self::Address(-1),
        Self::Address(1),
        Self::ByteOrder,
    ];

    pub fn is_in_scale(self) -> bool {
        matches!(
            self,
            Self::Sign | Self::Kelvins(_) | Self::Celsius | Self::PowerOfTen(_)
        )
    }

    /// The keys as they would be; `None` if it is not a slip in them, or cannot be in these.
    pub fn rescaled(self, form: &Form) -> Option<Scaling> {
        let mut keys = Scaling::of(form);
        let is_plain_celsius = keys.unit == Unit::of(BaseUnit::Celsius) && keys.offset == 0.0;
        match self {
            Self::PowerOfTen(power) => keys.scale *= 10_f64.powi(power),
            Self::Sign if matches!(keys.unit.base, BaseUnit::Amperes | BaseUnit::Watts) => {
                (keys.scale, keys.offset) = (-keys.scale, -keys.offset);
            }
            Self::Kelvins(power) if is_plain_celsius => {
                keys.scale *= 10_f64.powi(power);
                keys.unit.shift = -ZERO_CELSIUS;
            }
            Self::Celsius if keys.unit.shift == -ZERO_CELSIUS => keys.unit.shift = 0.0,
            _ => return None,
        }
        keys.scale = tidy(keys.scale, 0.0);
        Some(keys)
    }
}

/// A point's `scale`, `offset` and `unit`, as its map has them.
#[derive(Debug, Clone, Copy)]
pub struct Scaling {
    pub scale: f64,
    pub offset: f64,
    pub unit: Unit,
}

impl Scaling {
    pub fn of(form: &Form) -> Self {
        let (step, start) = form.scale.step_and_start();
        let unit = form.unit;
        Self {
            scale: tidy(step / unit.factor, 0.0),
            offset: tidy((start - unit.shift) / unit.factor, unit.shift),
            unit,
        }
    }

    pub fn compiled(self) -> Scale {
        Scale::new(self.scale, self.offset, self.unit)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Map,
    /// The line of the map that this point is the first copy of.
    Line(usize),
    /// All the lines with the name of this point, as when each cell has its own.
    Name(usize),
}

impl Scope {
    pub fn line_of(map: &Map, point: usize) -> Self {
        Self::Line(first_copy(map, point))
    }

    pub fn covers(self, map: &Map, point: &Point) -> bool {
        match self {
            Self::Map => true,
            Self::Line(first) => Arc::ptr_eq(&map.points[first].form, &point.form),
            Self::Name(other) => {
                let both = point.series.as_ref().zip(map.points[other].series.as_ref());
                both.is_some_and(|(own, other)| own.is(&other.name, other.unit))
            }
        }
    }
}

pub fn first_copy(map: &Map, point: usize) -> usize {
    let form = &map.points[point].form;
    let mut before = map.points[..point].iter();
    let other_line = before.rposition(|other| !Arc::ptr_eq(&other.form, form));
    other_line.map_or(0, |last| last + 1)
}

/// A slip in a certain place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Hypothesis {
    pub slip: Slip,
    pub scope: Scope,
}

impl Hypothesis {
    /// The slip, if this point would have it.
    pub fn slip_of(self, map: &Map, point: &Point) -> Option<Slip> {
        let has_own_order = self.scope == Scope::Map && point.form.word_order.is_some();
        let table = map.spans[point.span].read.table;
        let can_have_it = match self.slip {
            Slip::WordOrder => table.has_registers() && !has_own_order,
            Slip::ByteOrder => table.has_registers(),
            Slip::Address(_) => table.function().is_some(),
            _ => true,
        };
        (can_have_it && self.scope.covers(map, point)).then_some(self.slip)
    }
}
