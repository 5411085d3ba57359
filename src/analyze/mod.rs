//! A log through the diagnosis, to a report.
//!
//! `log` gives the rows, and `analysis` follows them to an `Outcome`. `text`, `json`, `series` and `page` write it out.

mod analysis;
mod calendar;
mod charge;
mod coverage;
mod estimates;
mod history;
pub mod json;
pub mod log;
mod outcome;
pub mod page;
mod polarity;
mod series;
pub mod text;
mod words;

use std::io::{Read, Write};

pub use charge::{ChargeOptions, parse_capacity, parse_percent};
pub use outcome::Outcome;

use analysis::Analysis;
use log::{Log, Unreadable};
use series::Series;

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub log: log::Options,
    pub charge: ChargeOptions,
    /// Go on though the current's sign disagrees with the voltage.
    pub trust_sign: bool,
    /// Keep what the page's plots need.
    pub plots: bool,
}

/// Reads a log to its end. What went to `series` is to be believed only if this succeeds.
pub fn analyze(
    input: impl Read,
    options: &Options,
    series: Option<&mut dyn Write>,
) -> Result<Outcome, Unreadable> {
    let mut log = Log::open(input, &options.log)?;
    let mut analysis = Analysis::new(log.layout(), options);
    let mut series = series.map(Series::new).transpose()?;
    while let Some(row) = log.next_row()? {
        analysis.update(row);
        if let Some(series) = &mut series {
            series.push(
                row.time,
                analysis.is_at(row.time).then(|| analysis.present()),
            )?;
        }
    }
    analysis.finish();
    if let Some(series) = series {
        series.finish(analysis.present())?;
    }
    analysis.outcome(log.finish()?, options)
}
