//! Feeds the diagnosis a log's rows, and keeps what the reports say of them. No I/O.

use super::Options;
use super::charge::Charge;
use super::coverage::Coverage;
use super::estimates::{Estimates, Present};
use super::history::History;
use super::log::{Layout, Row, Summary, Unreadable};
use super::outcome::Outcome;
use super::page::Buckets;
use super::polarity::Polarity;
use crate::diagnosis::{Diagnosis, Sample, Sensors};

pub struct Analysis {
    diagnosis: Diagnosis,
    cell_numbers: Vec<usize>,
    coverage: Coverage,
    polarity: Polarity,
    charge: Charge,
    has_temperature: bool,
    history: History,
    estimates: Estimates,
    buckets: Option<Buckets>,
}

impl Analysis {
    pub fn new(layout: &Layout, options: &Options) -> Self {
        let sensors = Sensors {
            all_fitted: true,
            cells: layout.cells.len(),
            cell_resolution: layout.cell_resolution,
            voltage_resolution: layout.voltage_resolution,
            current_resolution: layout.current_resolution,
        };
        Self {
            diagnosis: Diagnosis::new(sensors),
            cell_numbers: layout.cell_numbers.clone(),
            coverage: Coverage::default(),
            polarity: Polarity::new(sensors),
            charge: Charge::new(options.charge, layout),
            has_temperature: false,
            history: History::default(),
            estimates: Estimates::new(sensors.cells),
            buckets: options.plots.then(|| Buckets::new(sensors.cells)),
        }
    }

    pub fn update(&mut self, row: &Row) {
        self.coverage.update(row);
        if !row.is_sample {
            return;
        }
        self.diagnosis.update(&Sample {
            time: row.time,
            current: row.current,
            voltage: row.voltage,
            cells: &row.cells,
            temperature: row.temperature,
        });
        self.has_temperature |= row.temperature.is_some();
        self.polarity.update(row);
        self.charge.update(row);
        if self.charge.is_known_full(row) {
            self.diagnosis.note_full();
        }
        if let Some(buckets) = &mut self.buckets {
            buckets.update(row);
        }
        self.take_news();
    }

    /// No more rows will come.
    pub fn finish(&mut self) {
        self.diagnosis.finish();
        self.take_news();
    }

    fn take_news(&mut self) {
        self.history.update(self.coverage.span, &self.diagnosis);
        self.estimates.update(&self.diagnosis);
    }

    /// False for a row that is dated before the latest.
    pub fn is_at(&self, time: f64) -> bool {
        time == self.coverage.span
    }

    /// The estimates at the latest row.
    pub fn present(&self) -> Present {
        Present {
            resistance: self.diagnosis.resistance().map(|estimate| estimate.value),
            time_to_empty: self
                .charge
                .left()
                .and_then(|left| self.diagnosis.time_to_empty(left)),
            capacity: self.diagnosis.capacity().map(|estimate| estimate.value),
        }
    }

    /// Nothing comes of a log whose current has the wrong sign, unless the user vouches for it.
    pub fn outcome(self, mut summary: Summary, options: &Options) -> Result<Outcome, Unreadable> {
        let time_to_empty = self.present().time_to_empty;
        let sign = self.polarity.verdict();
        let doubt = sign.doubt(options.log.invert_current, options.trust_sign)?;
        summary.notes.extend(doubt.clone());
        summary.notes.extend(self.coverage.note());
        summary.notes.extend(self.charge.notes());
        Ok(Outcome {
            summary,
            is_sign_in_doubt: doubt.is_some(),
            has_temperature: self.has_temperature,
            cell_numbers: self.cell_numbers,
            coverage: self.coverage,
            findings: self.history.into_list(),
            estimates: self.estimates,
            time_to_empty,
            buckets: self.buckets,
        })
    }
}
