//! A record to a row of readings, in base units.

use super::column::Column;
use super::flaws::{Flaw, Flaws};
use super::layout::Layout;
use super::records::Record;
use super::{Unreadable, excerpt};
use crate::source::NumberFault;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Row {
    pub line: u64,
    /// Seconds from the first row.
    pub time: f64,
    /// False if the row only keeps its place: it is no later than the one before.
    pub is_sample: bool,
    /// Positive is charging.
    pub current: Option<f64>,
    /// The pack's own, or the sum of the cells if the log has no other.
    pub voltage: Option<f64>,
    /// NaN for no reading.
    pub cells: Vec<f64>,
    /// The hottest probe.
    pub temperature: Option<f64>,
    /// From 0 to 1.
    pub soc: Option<f64>,
    pub remaining: Option<f64>,
}

/// The fields of one record.
pub struct Fields<'a> {
    pub record: &'a Record,
    /// A column whose field is not to be believed.
    pub cut_off: Option<usize>,
    pub flaws: &'a mut Flaws,
}

impl Fields<'_> {
    pub fn fill(&mut self, row: &mut Row, layout: &Layout) -> Result<(), Unreadable> {
        row.cells.clear();
        for cell in &layout.cells {
            row.cells.push(self.value(Some(cell))?.unwrap_or(f64::NAN));
        }
        row.temperature = None;
        for probe in &layout.temperatures {
            let value = self.value(Some(probe))?;
            row.temperature = row.temperature.into_iter().chain(value).reduce(f64::max);
        }
        row.voltage = match &layout.voltage {
            Some(column) => self.value(Some(column))?,
            None => sum_of(&row.cells),
        };
        row.current = self.value(layout.current.as_ref())?;
        row.soc = self.value(layout.soc.as_ref())?;
        row.remaining = self.value(layout.remaining.as_ref())?;
        Ok(())
    }

    fn value(&mut self, column: Option<&Column>) -> Result<Option<f64>, Unreadable> {
        let Some(column) = column.filter(|column| Some(column.index) != self.cut_off) else {
            return Ok(None);
        };
        let record = self.record;
        column.read(record).or_else(|fault| match fault {
            NumberFault::Ambiguous(why) => Err(Unreadable::at(record.line, why)),
            NumberFault::Unreadable(_) => {
                let example = || {
                    format!(
                        "`{}` under `{}`",
                        excerpt(record.field(column.index)),
                        column.heading
                    )
                };
                self.flaws.add(Flaw::NotANumber, record.line, example);
                Ok(None)
            }
        })
    }
}

/// A broken wire reads as nothing, as zero or as a code such as 65.535, and then the sum is not the pack's voltage.
fn sum_of(cells: &[f64]) -> Option<f64> {
    let sum: f64 = cells.iter().sum();
    let mean = sum / cells.len() as f64;
    cells
        .iter()
        .all(|&cell| cell > mean / 4.0 && cell < mean * 4.0)
        .then_some(sum)
}
