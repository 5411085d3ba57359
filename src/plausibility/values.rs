//! The numbers that a device gave, as the checks see them.

use std::fmt;
use std::time::{Duration, Instant};

use crate::codec::{BaseUnit, Number};
use crate::map::{Map, Series};

/// Values that were read further apart, as a slow one may be, say nothing of each other.
const ONE_MOMENT: Duration = Duration::from_secs(10);

/// A whole number or float as it came, before any scale.
#[derive(Debug, Clone, Copy)]
pub struct Sent {
    pub number: Number,
    pub pattern: u64,
}

impl Sent {
    /// All ones, for the type's width.
    pub fn top(self) -> u64 {
        u64::MAX >> (64 - self.number.bit_count(None))
    }

    /// Whether it is what makers commonly send for "no reading".
    pub fn is_marker(self) -> bool {
        let half = self.top() / 2;
        match self.number {
            Number::Unsigned { bytes: 2.. } => self.pattern == self.top(),
            Number::Signed { bytes: 2.. } => [half, half + 1].contains(&self.pattern),
            _ => false,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Value<'a> {
    pub point: usize,
    pub series: &'a Series,
    /// In the base unit.
    pub value: f64,
    /// What one count is worth.
    pub step: f64,
    /// `None` for a bit field or a computed point.
    pub sent: Option<Sent>,
    /// The same for the values of one reply.
    pub at: Option<Instant>,
}

impl Value<'_> {
    pub fn amount(&self) -> String {
        amount(self.value, self.series.unit)
    }

    pub fn is_of_same_moment(&self, other: &Self) -> bool {
        let times = self.at.zip(other.at);
        times.is_none_or(|(one, other)| one.max(other) - one.min(other) <= ONE_MOMENT)
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "`{}` is {}", self.series.short_name(), self.amount())
    }
}

pub struct Values<'a> {
    pub map: &'a Map,
    /// In the map's order.
    pub given: Vec<Value<'a>>,
    /// Those that a slip would put in a register that was not read.
    pub unread: Vec<&'a Series>,
}

impl<'a> Values<'a> {
    pub fn all(&self, name: &str, unit: BaseUnit) -> impl Iterator<Item = &Value<'a>> {
        let given = self.given.iter();
        given.filter(move |value| value.series.is(name, unit))
    }

    /// The one of this name that has no labels, and so is of the whole battery.
    pub fn one(&self, name: &str, unit: BaseUnit) -> Option<&Value<'a>> {
        self.all(name, unit)
            .find(|value| value.series.labels.is_empty())
    }

    /// Whether the map works one of these out from another, so that their agreeing says nothing.
    pub fn are_computed_from_each_other(&self, related: [&Value; 3]) -> bool {
        let mut found = false;
        for point in related.map(|value| &self.map.points[value.point]) {
            if let Some(formula) = &point.form.value {
                formula.visit_points(point.position, &mut |input| {
                    found |= related.iter().any(|value| value.point == input);
                });
            }
        }
        found
    }

    pub fn labelled(&self, name: &str, label: &str) -> Option<&Value<'a>> {
        let mut all = self.all(name, BaseUnit::None);
        all.find(|value| value.series.labels.len() == 1 && value.series.label(name) == Some(label))
    }
}

/// With its unit, to six digits.
pub fn amount(value: f64, unit: BaseUnit) -> String {
    let (value, symbol) = match unit {
        BaseUnit::Ratio => (value * 100.0, "%"),
        _ => (value, unit.symbol()),
    };
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    let number = if value == 0.0 || (1e-6..1e10).contains(&value.abs()) {
        (rounded + 0.0).to_string()
    } else {
        format!("{value:.2e}")
    };
    format!("{number} {symbol}").trim_end().into()
}
