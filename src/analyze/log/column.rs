//! One column of readings: how its fields become values in the base unit.

use super::heading::{Heading, unit_in};
use super::number::{self, is_no_reading};
use super::options::Role;
use super::records::Record;
use crate::codec::Unit;
use crate::source::{DecimalMark, NumberFault};

/// No battery gives more, in any base unit; and sums of such numbers stay finite.
const LARGEST_READING: f64 = 1e9;
/// With fewer different values than this, their all being round may be chance.
const VALUES_THAT_SHOW_A_STEP: usize = 20;
const MOST_DECIMALS: i32 = 6;

#[derive(Debug, Clone)]
pub struct Column {
    pub index: usize,
    pub heading: String,
    pub role: Role,
    /// `None` until something says what it is; the numbers are then read as they stand.
    pub unit: Option<Unit>,
    pub decimal: DecimalMark,
    /// What follows the numbers, such as ` V`.
    suffix: String,
}

impl Column {
    pub fn new(
        index: usize,
        heading: &Heading,
        role: Role,
        decimal: DecimalMark,
        head: &[Record],
    ) -> Self {
        let suffix = (head.iter())
            .find_map(|record| number::parse(record.field(index), DecimalMark::Either).ok())
            .map_or("", |(_, suffix)| suffix);
        let fits = |unit: &Unit| unit.base == role.base_unit();
        let written = unit_in(suffix).filter(fits);
        Self {
            index,
            heading: heading.text.clone(),
            role,
            unit: written.or(heading.unit.filter(fits)),
            decimal,
            suffix: written.map_or("", |_| suffix).into(),
        }
    }

    /// The value in a record, or `None` for no reading.
    pub fn read(&self, record: &Record) -> Result<Option<f64>, NumberFault> {
        // Nearly every field is a plain number, and this is most of the time that a long log takes.
        let bytes = record
            .fields
            .as_byte_record()
            .get(self.index)
            .unwrap_or_default();
        match number::plain(bytes, self.decimal).map(|number| scaled(number, self.unit)) {
            Some(value) if value.abs() <= LARGEST_READING => Ok(Some(value)),
            _ => self.read_any(record.field(self.index)),
        }
    }

    fn read_any(&self, field: &str) -> Result<Option<f64>, NumberFault> {
        let text = match self.suffix.as_str() {
            "" => field,
            suffix => field.strip_suffix(suffix).map_or(field, str::trim_end),
        };
        if is_no_reading(text) {
            return Ok(None);
        }
        let (number, unit) = match number::parse(text, self.decimal)? {
            (number, "") => (number, self.unit),
            // Some exports choose a unit for each value, such as 500 mA between 2 A and 3 A.
            _ => self.with_own_unit(field)?,
        };
        let value = scaled(number, unit);
        if value.abs() > LARGEST_READING {
            return Err(NumberFault::Unreadable(format!(
                "`{field}` is no possible reading"
            )));
        }
        Ok(Some(value))
    }

    fn with_own_unit(&self, field: &str) -> Result<(f64, Option<Unit>), NumberFault> {
        let (number, rest) = number::parse(field, self.decimal)?;
        match unit_in(rest) {
            Some(unit) if unit.base == self.role.base_unit() => Ok((number, Some(unit))),
            _ => Err(NumberFault::Unreadable(format!(
                "`{field}` is not a number"
            ))),
        }
    }

    pub fn values<'a>(&'a self, head: &'a [Record]) -> impl Iterator<Item = f64> + 'a {
        head.iter()
            .filter_map(|record| self.read(record).ok().flatten())
    }
}

fn scaled(number: f64, unit: Option<Unit>) -> f64 {
    match unit {
        // Dividing gives 3.301 from 3301 mV, where multiplying gives 3.3009999999999997.
        Some(unit) if unit.factor == 1e-3 => number / 1e3,
        Some(unit) => number * unit.factor + unit.shift,
        None => number,
    }
}

/// What one count of these columns is worth, by the decimals of the first rows. Zeros say nothing of it.
pub fn resolution(columns: &[Column], head: &[Record]) -> Option<f64> {
    let mut values: Vec<f64> = columns
        .iter()
        .flat_map(|column| column.values(head))
        .collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    if values.iter().all(|&value| value == 0.0) {
        return None;
    }
    // A logger that prints floats gives 3.3010001 for 3.301.
    let is_multiple =
        |value: f64, step: f64| ((value / step).round() * step - value).abs() <= value.abs() * 2e-7;
    let common_step = (0..=MOST_DECIMALS)
        .map(|decimals| 1.0 / 10_f64.powi(decimals))
        .find(|&step| values.iter().all(|&value| is_multiple(value, step)))
        .unwrap_or(1e-6);
    let written_step =
        (columns.iter().map(|column| written_step(column, head))).fold(f64::MAX, f64::min);
    if values.len() >= VALUES_THAT_SHOW_A_STEP || written_step < 1e-4 {
        Some(common_step)
    } else if is_a_made_step(columns, &values, common_step.min(written_step)) {
        Some(common_step.min(written_step) / 10.0)
    } else {
        Some(common_step.min(written_step))
    }
}

/// A real sensor flickers between neighbouring counts. Two or three voltages that are far apart are round
/// figures, whose next digit is 0 rather than unknown.
fn is_a_made_step(columns: &[Column], sorted: &[f64], step: f64) -> bool {
    matches!(columns, [column] if column.role != Role::Current)
        && (2..=3).contains(&sorted.len())
        && sorted.windows(2).all(|pair| pair[1] - pair[0] > 3.5 * step)
}

fn written_step(column: &Column, head: &[Record]) -> f64 {
    let decimals = |record: &Record| {
        let (_, fraction) = record.field(column.index).rsplit_once(['.', ','])?;
        Some(fraction.bytes().take_while(u8::is_ascii_digit).count())
    };
    let most = head.iter().filter_map(decimals).max().unwrap_or(0);
    column.unit.map_or(1.0, |unit| unit.factor) / 10_f64.powi(most.min(20) as i32)
}
