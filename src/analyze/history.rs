//! Every finding that a log raised: one for each kind and cell, at its worst.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::diagnosis::{Diagnosis, Finding, Kind};

#[derive(Debug, Clone, Copy)]
pub struct Raised {
    /// With the latest evidence at its worst severity.
    pub finding: Finding,
    /// When it was first raised, at any severity.
    pub first: f64,
    /// When it first reached its worst.
    pub time: f64,
    /// When it last ended, unless it still holds.
    pub cleared: Option<f64>,
}

#[derive(Debug, Default)]
pub struct History {
    revision: Option<u64>,
    raised: BTreeMap<(Kind, Option<usize>), Raised>,
}

impl History {
    pub fn update(&mut self, time: f64, diagnosis: &Diagnosis) {
        if self.revision.replace(diagnosis.revision()) != Some(diagnosis.revision()) {
            self.record(time, diagnosis.findings());
        }
    }

    fn record(&mut self, time: f64, present: &[Finding]) {
        for raised in self.raised.values_mut() {
            raised.cleared = raised.cleared.or(Some(time));
        }
        for &finding in present {
            let new = Raised {
                finding,
                first: time,
                time,
                cleared: None,
            };
            let raised = self
                .raised
                .entry((finding.kind, finding.cell))
                .or_insert(new);
            if finding.severity > raised.finding.severity {
                raised.time = time;
            }
            if finding.severity >= raised.finding.severity {
                raised.finding = finding;
            }
            raised.cleared = None;
        }
    }

    /// The gravest first. Every log starts with too little data, so that is left out once it has ended.
    pub fn into_list(self) -> Vec<Raised> {
        let mut list: Vec<_> = self.raised.into_values().collect();
        list.retain(|raised| {
            raised.finding.kind != Kind::TooLittleData || raised.cleared.is_none()
        });
        list.sort_by_key(|raised| (Reverse(raised.finding.severity), raised.cleared.is_some()));
        list
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnosis::{Evidence, Severity};

    fn finding(kind: Kind, cell: Option<usize>, severity: Severity) -> Finding {
        Finding {
            kind,
            cell,
            severity,
            since: 0.0,
            evidence: Evidence::NoReading,
        }
    }

    #[test]
    fn a_finding_is_kept_at_its_worst_with_its_times() {
        let leak = |severity| finding(Kind::SelfDischarge, Some(2), severity);
        let stuck = finding(Kind::SensorStuck, Some(0), Severity::Warning);
        let mut history = History::default();
        history.record(0.0, &[finding(Kind::TooLittleData, None, Severity::Info)]);
        history.record(10.0, &[leak(Severity::Warning), stuck]);
        history.record(20.0, &[leak(Severity::Critical)]);
        history.record(30.0, &[]);
        history.record(40.0, &[leak(Severity::Warning)]);
        let list: Vec<_> = (history.into_list().iter())
            .map(|raised| (raised.finding, raised.first, raised.time, raised.cleared))
            .collect();
        assert_eq!(
            list,
            [
                (leak(Severity::Critical), 10.0, 20.0, None),
                (stuck, 10.0, 10.0, Some(20.0))
            ]
        );
    }
}
