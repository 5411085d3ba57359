//! Turns the verdicts of successive windows on one cell into a finding that neither jumps the gun nor flickers.

use serde::{Deserialize, Serialize};

use crate::diagnosis::finding::{Evidence, Finding, Kind, Severity};

pub const WINDOWS_TO_RAISE: u8 = 3;
const WINDOWS_TO_CLEAR: u8 = 6;
const DAY: f64 = 24.0 * 3600.0;
/// A finding that nothing has borne out for this long is dropped. Some show only in a rare deep discharge.
const LONGEST_UNCONFIRMED: f64 = 120.0 * DAY;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Suspicion {
    kind: Kind,
    evidence: Evidence,
    faulty_windows: u8,
    /// Since the last faulty one.
    sound_windows: u8,
    last_faulty: f64,
    since: Option<f64>,
}

/// Windows that cannot tell are not counted. Nearly every cell is sound, and takes next to no memory.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally(Option<Box<Suspicion>>);

impl Tally {
    pub fn faulty(&mut self, time: f64, kind: Kind, evidence: Evidence) {
        let before = self
            .0
            .as_ref()
            .map_or(0, |suspicion| suspicion.faulty_windows);
        let faulty_windows = before.saturating_add(1).min(WINDOWS_TO_RAISE);
        let since = self.0.as_ref().and_then(|suspicion| suspicion.since);
        self.0 = Some(Box::new(Suspicion {
            kind,
            evidence,
            faulty_windows,
            sound_windows: 0,
            last_faulty: time,
            since: since.or((faulty_windows == WINDOWS_TO_RAISE).then_some(time)),
        }));
    }

    /// A finding outlasts sound windows for `patience` seconds.
    pub fn sound(&mut self, time: f64, patience: f64) {
        self.0.take_if(|suspicion| {
            suspicion.sound_windows = suspicion.sound_windows.saturating_add(1);
            let has_recovered = suspicion.sound_windows >= WINDOWS_TO_CLEAR
                && time - suspicion.last_faulty >= patience;
            suspicion.faulty_windows < WINDOWS_TO_RAISE || has_recovered
        });
    }

    pub fn expire(&mut self, time: f64) {
        (self.0).take_if(|suspicion| time - suspicion.last_faulty > LONGEST_UNCONFIRMED);
    }

    /// The cell may be another one now. One more faulty window shows that it is not.
    pub fn doubt(&mut self) {
        self.0.take_if(|suspicion| {
            suspicion.faulty_windows = WINDOWS_TO_RAISE - 1;
            suspicion.since.is_none()
        });
    }

    pub fn finding(&self, cell: usize) -> Option<Finding> {
        let suspicion = self.0.as_ref()?;
        let since = suspicion.since?;
        (suspicion.faulty_windows >= WINDOWS_TO_RAISE).then_some(Finding {
            kind: suspicion.kind,
            cell: Some(cell),
            severity: Severity::Warning,
            since,
            evidence: suspicion.evidence,
        })
    }
}
