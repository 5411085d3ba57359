//! Puts the diagnosis's findings in a device's state, and reports those that come and go.

use std::sync::Arc;

use super::timeline::Timeline;
use crate::diagnosis::{self, Diagnosis, Kind, Lack};
use crate::map::Map;
use crate::store::{Change, Finding};

/// The findings as last published.
#[derive(Default)]
pub struct Published {
    revision: Option<u64>,
    pub list: Arc<[Finding]>,
}

impl Published {
    /// `cells` are the points of the diagnosis's cells.
    pub fn update(
        &mut self,
        diagnosis: &Diagnosis,
        (map, cells): (&Map, &[usize]),
        timeline: &Timeline,
        report: &mut dyn FnMut(Change),
    ) {
        if self.revision.replace(diagnosis.revision()) == Some(diagnosis.revision()) {
            return;
        }
        let series = |cell: usize| map.points[*cells.get(cell)?].series.clone();
        // Of a device that has no single cells, nobody expects a word about them.
        let applies =
            |found: &&diagnosis::Finding| found.kind != Kind::TooLittleData || !cells.is_empty();
        let latest = diagnosis
            .findings()
            .iter()
            .filter(applies)
            .map(|&diagnosed| Finding {
                diagnosed,
                cell: diagnosed.cell.and_then(series),
                since: timeline.instant(diagnosed.since),
            });
        let before = std::mem::replace(&mut self.list, latest.collect());
        for cleared in faults_only_in(&before, &self.list) {
            report(Change::FindingCleared(cleared.clone()));
        }
        for raised in faults_only_in(&self.list, &before) {
            report(Change::FindingRaised(raised.clone()));
        }
    }
}

/// No findings at all would pass for "all is well".
pub fn while_unidentified(timeline: &Timeline) -> Arc<[Finding]> {
    let diagnosed = diagnosis::Finding::lacking(Lack::Identity, 0.0);
    let since = timeline.instant(diagnosed.since);
    Arc::new([Finding {
        diagnosed,
        cell: None,
        since,
    }])
}

fn faults_only_in<'a>(
    these: &'a [Finding],
    others: &'a [Finding],
) -> impl Iterator<Item = &'a Finding> {
    these.iter().filter(|finding| {
        let is_same = |other: &Finding| other.diagnosed.is_same_as(&finding.diagnosed);
        finding.diagnosed.kind != Kind::TooLittleData && !others.iter().any(is_same)
    })
}
