//! All that a log gave, and the words for it that the text and the page share.

use super::coverage::Coverage;
use super::estimates::Estimates;
use super::history::Raised;
use super::log::Summary;
use super::page::Buckets;
use super::words::{and_list, count, duration, milliohms};
use crate::diagnosis::statistics::median_of;
use crate::diagnosis::{Kind, Severity};

/// More cells than this are counted in the verdict, not named.
const MOST_NAMED: usize = 8;

pub struct Outcome {
    pub summary: Summary,
    pub(super) is_sign_in_doubt: bool,
    pub(super) has_temperature: bool,
    pub(super) cell_numbers: Vec<usize>,
    pub(super) coverage: Coverage,
    /// The gravest first.
    pub(super) findings: Vec<Raised>,
    pub(super) estimates: Estimates,
    /// At the last row.
    pub(super) time_to_empty: Option<f64>,
    pub(super) buckets: Option<Buckets>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Fault(Severity),
    CannotTell,
    NoFault,
}

/// A label and what it says.
pub type Fact = (&'static str, String);

impl Outcome {
    fn faults(&self) -> impl Iterator<Item = &Raised> {
        self.findings
            .iter()
            .filter(|raised| raised.finding.kind != Kind::TooLittleData)
    }

    pub(super) fn verdict(&self) -> Verdict {
        let worst = self.faults().map(|raised| raised.finding.severity).max();
        let lacks_data = self.faults().count() < self.findings.len();
        match worst {
            Some(severity) if severity > Severity::Info => Verdict::Fault(severity),
            _ if lacks_data || self.is_sign_in_doubt || self.cell_numbers.len() < 2 => {
                Verdict::CannotTell
            }
            Some(severity) => Verdict::Fault(severity),
            None => Verdict::NoFault,
        }
    }

    pub(super) fn headline(&self) -> String {
        let verdict = match self.verdict() {
            Verdict::NoFault if !self.has_temperature => {
                "No fault was found in the cells' voltages. No temperature was read.".into()
            }
            Verdict::NoFault => "No fault was found in this log.".into(),
            Verdict::CannotTell => "This log cannot tell whether the battery is sound.".into(),
            Verdict::Fault(Severity::Info) => {
                format!("Keep an eye on {}.", self.suspects(Severity::Info))
            }
            Verdict::Fault(Severity::Warning) => {
                format!("Warning: check {}.", self.suspects(Severity::Warning))
            }
            Verdict::Fault(Severity::Critical) => format!(
                "Critical: {} showed a dangerous fault.",
                self.suspects(Severity::Critical)
            ),
        };
        let doubt = if self.is_sign_in_doubt {
            " The current's sign is in doubt."
        } else {
            ""
        };
        verdict + doubt
    }

    fn suspects(&self, severity: Severity) -> String {
        let findings = self
            .faults()
            .filter(|raised| raised.finding.severity == severity);
        let cells: Option<Vec<_>> = findings.map(|raised| self.cell_number(raised)).collect();
        let mut cells = cells.unwrap_or_default();
        cells.sort_unstable();
        cells.dedup();
        let numbers: Vec<_> = cells.iter().map(usize::to_string).collect();
        match numbers.len() {
            0 => "the battery".into(),
            1 => format!("cell {}", numbers[0]),
            2..=MOST_NAMED => format!("cells {}", and_list(&numbers)),
            many => count(many as u64, "cell"),
        }
    }

    pub(super) fn cell_number(&self, raised: &Raised) -> Option<usize> {
        self.cell_numbers.get(raised.finding.cell?).copied()
    }

    pub(super) fn detail(&self, raised: &Raised) -> String {
        let cell = self.cell_number(raised).map(|number| number.to_string());
        raised.finding.detail(&cell.unwrap_or_default())
    }

    /// `Cell 7: self-discharge`
    pub(super) fn title(&self, raised: &Raised) -> String {
        let kind = raised
            .finding
            .kind
            .name()
            .replace("self_", "self-")
            .replace('_', " ");
        match self.cell_number(raised) {
            Some(number) => format!("Cell {number}: {kind}"),
            None => kind[..1].to_uppercase() + &kind[1..],
        }
    }

    /// Since when it held, and until when. Too little data has no such times.
    pub(super) fn period(&self, raised: &Raised) -> Option<String> {
        let moment = |time| self.summary.calendar.moment(time);
        let mut period = format!("Since {}", moment(raised.first));
        if raised.time > raised.first {
            period += &format!(
                "; {} since {}",
                raised.finding.severity.name(),
                moment(raised.time)
            );
        }
        period += &match raised.cleared {
            Some(cleared) => format!("; no longer seen from {}.", moment(cleared)),
            None => "; it still holds at the end.".into(),
        };
        (raised.finding.kind != Kind::TooLittleData).then_some(period)
    }

    pub(super) fn estimate_facts(&self) -> Vec<Fact> {
        let moment = |time| self.summary.calendar.moment(time);
        let resistance = self.estimates.resistance.map_or(
            "unknown; it takes steps in the current that move the voltage by 40 of its last digit"
                .into(),
            |last| format!("{}, as of {}", milliohms(last.value), moment(last.time)),
        );
        let capacity = self.estimates.capacity.map_or(
            "unknown; it takes a deep discharge or charge".into(),
            |last| format!("{} Ah, as of {}", last.value as f32, moment(last.time)),
        );
        let time_to_empty = self.time_to_empty.map_or(
            "unknown; it takes a discharge at the last row, and the charge left (--capacity)"
                .into(),
            |seconds| format!("{}, at the last row", duration(seconds)),
        );
        let mut facts = vec![("Resistance", resistance)];
        facts.extend(
            self.cell_resistances()
                .map(|text| ("Cell resistance", text)),
        );
        facts.extend([("Capacity", capacity), ("Time to empty", time_to_empty)]);
        facts
    }

    fn cell_resistances(&self) -> Option<String> {
        let known: Vec<(f64, usize)> = (self
            .estimates
            .cell_resistances
            .iter()
            .zip(&self.cell_numbers))
        .filter_map(|(estimate, &number)| Some((estimate.as_ref()?.value, number)))
        .collect();
        let median = median_of(known.iter().map(|cell| cell.0), &mut Vec::new())?;
        let &(most, number) = known.iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
        (known.len() > 1).then(|| {
            format!(
                "median {}, highest {} in cell {number}",
                milliohms(median),
                milliohms(most)
            )
        })
    }

    pub(super) fn log_facts(&self) -> Vec<Fact> {
        let calendar = self.summary.calendar;
        let mut facts = vec![("Rows", self.coverage.describe_rows())];
        if calendar.date(0.0).is_some() {
            facts.push((
                "Dates",
                format!(
                    "{} to {}",
                    calendar.moment(0.0),
                    calendar.moment(self.coverage.span)
                ),
            ));
        }
        facts.push(("Gaps", self.coverage.describe_gaps()));
        facts.extend(self.summary.columns.iter().cloned());
        facts
    }
}
