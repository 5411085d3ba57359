//! The charge left, which the time to empty needs: from the log's own column, or counted from the current.

use super::log::{Layout, Notes, Row};
use crate::codec::{BaseUnit, Unit};
use crate::diagnosis::LONGEST_INTERVAL;
use crate::source::{DecimalMark, NumberFault, leading_number};

/// The share of the capacity that may flow unseen between two rows before the count is given up.
const MOST_UNSEEN: f64 = 0.02;
/// A step this many times as long as the one before is a hole in the log, not its pace.
const HOLE: f64 = 10.0;

#[derive(Debug, Clone, Copy, Default)]
pub struct ChargeOptions {
    /// In ampere-hours.
    pub capacity: Option<f64>,
    /// From 0 to 1.
    pub start: Option<f64>,
}

/// `2.9`, `2.9Ah` or `2900 mAh`, in ampere-hours.
pub fn parse_capacity(text: &str) -> Result<f64, String> {
    let (number, unit) = amount(text)?;
    let is_charge = matches!(unit.base, BaseUnit::None | BaseUnit::AmpereHours);
    Some(number * unit.factor)
        .filter(|capacity| is_charge && (1e-6..=1e7).contains(capacity))
        .ok_or("write ampere-hours above zero, such as 280 or 2.9Ah".into())
}

/// `80` or `80%`, as a share.
pub fn parse_percent(text: &str) -> Result<f64, String> {
    match amount(text.trim_end().trim_end_matches('%'))? {
        (percent @ 0.0..=100.0, Unit::NONE) => Ok(percent / 100.0),
        _ => Err("write a percentage from 0 to 100".into()),
    }
}

fn amount(text: &str) -> Result<(f64, Unit), String> {
    let (number, unit) =
        leading_number(text.trim(), DecimalMark::SeenNone).map_err(|fault| match fault {
            NumberFault::Unreadable(why) => why,
            NumberFault::Ambiguous(_) => {
                "write it without the comma, or with a decimal point".into()
            }
        })?;
    Ok((
        number,
        Unit::parse(unit).map_err(|_| format!("unknown unit `{unit}`"))?,
    ))
}

enum Source {
    Remaining,
    Soc {
        capacity: f64,
    },
    Counted(Count),
    /// The log has a state of charge, but nothing says of what capacity.
    SocAlone,
    Unknown,
}

pub struct Charge {
    source: Source,
    options: ChargeOptions,
    left: Option<f64>,
}

impl Charge {
    pub fn new(options: ChargeOptions, layout: &Layout) -> Self {
        let counted =
            |capacity| Source::Counted(Count::new(capacity, options.start.unwrap_or(1.0)));
        let source = match options.capacity {
            Some(capacity) if options.start.is_some() => counted(capacity),
            _ if layout.remaining.is_some() => Source::Remaining,
            Some(capacity) if layout.soc.is_some() => Source::Soc { capacity },
            Some(capacity) => counted(capacity),
            None if layout.soc.is_some() => Source::SocAlone,
            None => Source::Unknown,
        };
        Self {
            source,
            options,
            left: None,
        }
    }

    pub fn update(&mut self, row: &Row) {
        let left = match &mut self.source {
            Source::Remaining => row.remaining,
            Source::Soc { capacity } => row
                .soc
                .filter(|&soc| soc <= 1.05)
                .map(|soc| soc.min(1.0) * *capacity),
            Source::Counted(count) => count.update(row),
            Source::SocAlone | Source::Unknown => None,
        };
        self.left = left.filter(|&left| left >= 0.0);
    }

    /// In ampere-hours, at the latest row.
    pub fn left(&self) -> Option<f64> {
        self.left
    }

    /// By the user's word or the log's; a start that is only taken to be full does not count.
    pub fn is_known_full(&self, row: &Row) -> bool {
        row.soc == Some(1.0) || (row.time == 0.0 && self.options.start == Some(1.0))
    }

    pub fn notes(&self) -> Notes {
        let count = match &self.source {
            Source::Counted(count) => count,
            Source::SocAlone => {
                return vec![
                    "with --capacity, the state of charge would give a time to empty".into(),
                ];
            }
            _ => return Notes::new(),
        };
        let assumed = (self.options.start.is_none())
            .then(|| "the time to empty takes the battery to be full at the first row (--start-charge changes that)".into());
        let ended = match count.state {
            State::Counting => None,
            State::LostInGap { line } => Some(format!(
                "there is no time to empty from line {line}, since charge may have flowed in the gap before it"
            )),
            State::Overdrawn { line } => Some(format!(
                "there is no time to empty from line {line}, since more charge was drawn than the battery was \
                 said to hold; check --capacity and --start-charge"
            )),
        };
        assumed.into_iter().chain(ended).collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Counting,
    LostInGap { line: u64 },
    Overdrawn { line: u64 },
}

struct Count {
    capacity: f64,
    left: f64,
    state: State,
    /// When the current was last read, what it was, and how long after the reading before.
    time: f64,
    current: Option<f64>,
    step: f64,
}

impl Count {
    fn new(capacity: f64, start: f64) -> Self {
        Self {
            capacity,
            left: capacity * start,
            state: State::Counting,
            time: 0.0,
            current: None,
            step: f64::MAX,
        }
    }

    fn update(&mut self, row: &Row) -> Option<f64> {
        let current = row.current.filter(|_| self.state == State::Counting)?;
        let before = self.current.replace(current).unwrap_or(current);
        let step = row.time - self.time;
        let unseen = before.abs().max(current.abs()) * step / 3600.0;
        let is_hole = step / HOLE > self.step && unseen > self.capacity * MOST_UNSEEN;
        self.left = (self.left + before.midpoint(current) * step / 3600.0).min(self.capacity);
        self.time = row.time;
        self.step = if step > 0.0 { step } else { self.step };
        if step > LONGEST_INTERVAL || is_hole {
            self.state = State::LostInGap { line: row.line };
        } else if self.left < -self.capacity * MOST_UNSEEN {
            self.state = State::Overdrawn { line: row.line };
        }
        (self.state == State::Counting).then_some(self.left.max(0.0))
    }
}
