//! Values whose power of ten is in another register, as in SunSpec.

use std::collections::HashMap;

use super::point::Point;
use crate::import::notes::{Notes, Reason};
use crate::import::rows::{Entry, Layout};
use crate::import::spelling::kind::Class;
use crate::import::spelling::scale::is_scale_register;
use crate::import::spelling::words::words;
use crate::map::Table;

/// A scale register is no further than this from the values that it could scale.
const REACH: u16 = 64;
/// `A_SF` does not scale `Alarm`.
const SHORTEST_STEM: usize = 4;

#[derive(Clone, Copy)]
struct Register {
    table: Table,
    address: u16,
    is_usable: bool,
}

impl Register {
    fn distance(self, entry: &Entry) -> u16 {
        if self.table == entry.table {
            self.address.abs_diff(entry.address)
        } else {
            u16::MAX
        }
    }
}

fn key(label: &str) -> String {
    words(label).concat()
}

fn is_power_of_ten(entry: &Entry) -> bool {
    entry.layout.class == Class::Exponent || entry.label.is_some_and(is_scale_register)
}

/// Some other maker's, which could as well hold a multiplier.
fn is_other_scale(entry: &Entry) -> bool {
    entry.label.is_some_and(|label| {
        key(label).contains("scalefactor") || key(label).contains("scalingfactor")
    })
}

#[derive(Default)]
struct Registers {
    /// By the `key` of the name, and by the written address.
    by_key: HashMap<String, Vec<Register>>,
    /// Sorted.
    all: Vec<(Table, u16)>,
    /// The table names each value's register, so a value with none needs none.
    are_all_named: bool,
}

impl Registers {
    fn of(points: &[Point]) -> Self {
        let mut registers = Self::default();
        let entries = || points.iter().map(|point| &point.entry);
        for entry in entries().filter(|entry| is_power_of_ten(entry) || is_other_scale(entry)) {
            let is_signed_register = Layout {
                class: Class::Integer,
                ..entry.layout
            }
            .is_register()
                && entry.layout.signed;
            let register = Register {
                table: entry.table,
                address: entry.address,
                is_usable: is_power_of_ten(entry) && is_signed_register,
            };
            for name in [
                key(entry.label.unwrap_or_default()),
                entry.written_address.to_string(),
            ] {
                registers.by_key.entry(name).or_default().push(register);
            }
            registers.all.push((entry.table, entry.address));
        }
        let named = entries()
            .filter(|entry| entry.scaling.register.is_some())
            .count();
        registers.are_all_named = named > 0 && named >= registers.all.len();
        registers
    }

    fn nearest(&self, key: &str, entry: &Entry) -> Option<Register> {
        let registers = self.by_key.get(key)?;
        let next = registers.partition_point(|register| {
            (register.table, register.address) < (entry.table, entry.address)
        });
        let around = registers.iter().skip(next.saturating_sub(1)).take(2);
        around
            .copied()
            .min_by_key(|register| register.distance(entry))
    }

    /// `Current_SF` scales `Current` and `CurrentA`.
    fn by_own_name(&self, entry: &Entry) -> Option<Register> {
        let own = key(entry.label?);
        let ends = (1..=own.len().min(64))
            .rev()
            .filter(|&end| end == own.len() || end >= SHORTEST_STEM);
        let mut found =
            ends.filter_map(|end| self.nearest(&format!("{}sf", own.get(..end)?), entry));
        found.find(|register| register.distance(entry) <= REACH)
    }

    fn has_one_near(&self, entry: &Entry) -> bool {
        let from = self
            .all
            .partition_point(|&place| place < (entry.table, entry.address.saturating_sub(REACH)));
        self.all
            .get(from)
            .is_some_and(|&place| place <= (entry.table, entry.address.saturating_add(REACH)))
    }

    fn of_value(&self, entry: &Entry) -> Result<Option<Register>, String> {
        let is_unscaled = entry.layout.class == Class::Integer
            && entry.scaling.scale == 1.0
            && !is_power_of_ten(entry)
            && !is_other_scale(entry);
        let register = match &entry.scaling.register {
            Some(name) => Some(self.nearest(&key(name), entry).ok_or_else(|| {
                format!("its scale register `{name}` is not among the rows that were read")
            })?),
            None if !is_unscaled || self.are_all_named => return Ok(None),
            None => self.by_own_name(entry),
        };
        match register {
            Some(register) if !register.is_usable => {
                Err("its scale register is not a signed 16-bit power of ten".into())
            }
            Some(_) if entry.scaling.offset != 0.0 => {
                Err("it has both an offset and a scale register".into())
            }
            None if entry.scaling.has_unit() && self.has_one_near(entry) => Err(
                "scale registers are near it, and the table does not say whether one is its own"
                    .into(),
            ),
            register => Ok(register),
        }
    }
}

/// `points` are sorted by table and address.
pub fn link<'a>(mut points: Vec<Point<'a>>, notes: &mut Notes) -> Vec<Point<'a>> {
    let registers = Registers::of(&points);
    points.retain_mut(|point| match registers.of_value(&point.entry) {
        Ok(register) => {
            point.scale_register = register.map(|register| (register.table, register.address));
            if register.is_some() {
                notes.remark_on(
                    point.entry.place(),
                    "multiplied by ten to the power of its scale register",
                );
            }
            true
        }
        Err(why) => {
            point.entry.leave_out(Reason::Scale, &why, notes);
            false
        }
    });
    points
}
