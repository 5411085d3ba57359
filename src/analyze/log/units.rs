//! The units of columns that state none, and a check of those that do, from the log's first rows.

use super::column::Column;
use super::options::Role;
use super::records::Record;
use super::{Notes, Unreadable};
use crate::codec::Unit;
use crate::diagnosis::statistics::median_of;

/// From a flat nickel cell to a 48 V module.
const CELL_VOLTS: std::ops::Range<f64> = 0.3..70.0;
const PACK_VOLTS: std::ops::Range<f64> = 0.3..2000.0;
const MOST_AMPERES: f64 = 2000.0;
/// A battery is seldom this hot in °C, and often in °F.
const DOUBTFUL_CELSIUS: f64 = 60.0;
const MOST_CELSIUS: f64 = 150.0;

pub struct Units<'a> {
    pub head: &'a [Record],
    pub notes: &'a mut Notes,
}

impl Units<'_> {
    /// All the cells that state no unit share one, so that a dead cell is not taken for one in another unit.
    pub fn settle_cells(&mut self, cells: &mut [Column]) -> Result<(), Unreadable> {
        let usual = self.median(cells.iter().filter(|cell| cell.unit.is_none()));
        let is_milli = usual.is_some_and(|usual| (1000.0..20_000.0).contains(&usual));
        for cell in cells.iter_mut().filter(|cell| cell.unit.is_none()) {
            assume(cell, if is_milli { 1e-3 } else { 1.0 });
        }
        match (cells.first(), self.median(cells.iter())) {
            (Some(first), Some(usual)) if !CELL_VOLTS.contains(&usual) => {
                Err(self.implausible(first, usual, "V, mV or 10mV"))
            }
            _ => Ok(()),
        }
    }

    pub fn settle_voltage(
        &mut self,
        column: &mut Column,
        cells: &[Column],
    ) -> Result<(), Unreadable> {
        let is_in_use = |cell: &&Column| cell.values(self.head).any(|value| value != 0.0);
        let in_use = cells.iter().filter(is_in_use).count();
        let sum = self.median(cells.iter()).map(|usual| usual * in_use as f64);
        if column.unit.is_none() {
            let ratio = self
                .median([&*column])
                .zip(sum)
                .map(|(usual, sum)| usual / sum);
            let is_milli = ratio.is_some_and(|ratio| (500.0..2000.0).contains(&ratio));
            assume(column, if is_milli { 1e-3 } else { 1.0 });
            if cells.is_empty() {
                self.note_if_counts(column, "volts", "voltage=10mV");
            }
        }
        let Some(usual) = self.median([&*column]) else {
            return Ok(());
        };
        if !PACK_VOLTS.contains(&usual) {
            return Err(self.implausible(column, usual, "V, mV or 10mV"));
        }
        if let Some(sum) = sum.filter(|sum| !(0.8..1.25).contains(&(usual / sum))) {
            self.notes.push(format!(
                "`{}` is about {usual:.1} V, but the cells add up to about {sum:.1} V; check that all cells were \
                 taken, and the unit (--unit voltage=0.1V)",
                column.heading
            ));
        }
        Ok(())
    }

    pub fn settle_current(&mut self, column: &mut Column) -> Result<(), Unreadable> {
        if column.unit.is_some() {
            return Ok(());
        }
        assume(column, 1.0);
        if let Some(usual) = self
            .median([&*column])
            .filter(|usual| *usual > MOST_AMPERES)
        {
            return Err(self.implausible(column, usual, "A, mA or 0.1A"));
        }
        self.note_if_counts(column, "amperes", "current=mA");
        Ok(())
    }

    /// Large whole numbers with no unit may be a register's counts.
    fn note_if_counts(&mut self, column: &Column, assumed: &str, example: &str) {
        let values = || column.values(self.head);
        if values().all(|value| value.fract() == 0.0) && values().any(|value| value.abs() >= 100.0)
        {
            self.notes.push(format!(
                "`{}` states no unit and has no decimals; it is read as {assumed} (--unit {example} changes that)",
                column.heading
            ));
        }
    }

    /// A column that is hot only later is not doubted: that is what a thermal event looks like.
    pub fn settle_temperatures(&mut self, probes: &mut [Column]) -> Result<(), Unreadable> {
        for probe in probes.iter() {
            match probe.values(self.head).reduce(f64::min) {
                Some(least) if least > MOST_CELSIUS => {
                    return Err(self.implausible(
                        probe,
                        least,
                        "0.1C or K; if no probe is there, use --column ignore",
                    ));
                }
                Some(least) if least > DOUBTFUL_CELSIUS && probe.unit.is_none() => {
                    self.notes.push(format!(
                        "`{}` states no unit and is {least} or more from the start; it is read as °C \
                         (--unit temperature=F changes that)",
                        probe.heading
                    ));
                    break;
                }
                _ => {}
            }
        }
        let unstated = probes.iter_mut().filter(|probe| probe.unit.is_none());
        unstated.for_each(|probe| assume(probe, 1.0));
        Ok(())
    }

    /// Gives the column back if its unit is plain. The rest of the log can be used without it.
    pub fn settle_charge(&mut self, mut column: Column) -> Option<Column> {
        let most = column.values(self.head).fold(0.0, f64::max);
        let (is_plain, factor, choices) = match column.role {
            Role::Soc => (most > 1.0 && most <= 105.0, 1e-2, "% or ratio"),
            _ => (false, 1.0, "Ah or mAh"),
        };
        if column.unit.is_none() && !is_plain {
            self.notes.push(format!(
                "`{}` is not used, since it states no unit; give one with --unit {}=UNIT, such as {choices}",
                column.heading,
                column.role.name()
            ));
            return None;
        }
        if column.unit.is_none() {
            assume(&mut column, factor);
        }
        Some(column)
    }

    /// The middle size of the readings that are not zero.
    fn median<'c>(&self, columns: impl IntoIterator<Item = &'c Column>) -> Option<f64> {
        let values = columns
            .into_iter()
            .flat_map(|column| column.values(self.head));
        median_of(
            values.map(f64::abs).filter(|&size| size > 0.0),
            &mut Vec::new(),
        )
    }

    fn implausible(&self, column: &Column, usual: f64, choices: &str) -> Unreadable {
        let why = format!(
            "`{}` would be about {} {}, which is not plausible; check the log's decimal mark (--decimal), or give \
             the unit with --unit {}=UNIT, such as {choices}",
            column.heading,
            usual as f32,
            column.role.base_unit().symbol(),
            column.role.name()
        );
        Unreadable::at(self.head.first().map_or(1, |record| record.line), why)
    }
}

fn assume(column: &mut Column, factor: f64) {
    column.unit = Some(Unit {
        factor,
        ..Unit::of(column.role.base_unit())
    });
}

/// A unit as the report names it.
pub fn unit_name(column: &Column) -> String {
    let Some(unit) = column.unit else {
        return String::new();
    };
    let usual = [
        "V", "mV", "A", "mA", "°C", "°F", "K", "%", "ratio", "Ah", "mAh",
    ];
    match usual.into_iter().find(|name| Unit::parse(name) == Ok(unit)) {
        Some(name) => name.into(),
        None => format!("{} {}", unit.factor as f32, unit.base.symbol()),
    }
}
