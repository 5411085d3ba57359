//! Holds the readings from a map to physics, and finds the slip in the map that would explain a misfit.
//!
//! `checks` tests a device's `values`. Where one fails, `search` has `trial` decode the same bytes under each
//! `slip`, and keeps those under which the checks come right. `advice` says what to change.

mod advice;
mod checks;
mod search;
mod slip;
#[cfg(test)]
mod tests;
mod trial;
mod values;

pub use checks::Subject;

use crate::store::Snapshot;
use checks::Check;
use search::{Explanation, Search};

/// More would not be read, and each costs a search over the whole map.
const MOST_REMARKS: usize = 10;
const MOST_SYMPTOMS: usize = 4;

/// Things that cannot be right, and have one cause.
#[derive(Debug)]
pub struct Remark {
    /// The same from poll to poll, while the numbers change.
    pub subject: Subject,
    pub symptoms: Vec<String>,
    /// A line for each slip that fits.
    pub advice: Vec<String>,
}

pub fn judge(snapshot: &Snapshot) -> Vec<Remark> {
    let search = Search::new(snapshot);
    let mut open: Vec<&Check> = search.failures().collect();
    let mut remarks = Vec::new();
    while let Some(&first) = open.first() {
        if remarks.len() == MOST_REMARKS {
            remarks.push(Remark {
                subject: Subject::Others,
                symptoms: vec![format!("{} more checks fail", open.len())],
                advice: Vec::new(),
            });
            break;
        }
        let explanations = search.explain(first);
        let has_same_cause = |check: &&Check| {
            let is_cured = |found: &Explanation| found.cured.contains(&check.subject);
            check.subject == first.subject || explanations.first().is_some_and(is_cured)
        };
        let alike: Vec<_>;
        (alike, open) = open.into_iter().partition(has_same_cause);
        remarks.push(Remark {
            subject: first.subject,
            symptoms: symptoms(&alike),
            advice: advice::lines(snapshot, first, &explanations),
        });
    }
    remarks
}

fn symptoms(checks: &[&Check]) -> Vec<String> {
    let shown = checks.iter().take(MOST_SYMPTOMS);
    let mut symptoms: Vec<_> = shown.map(|check| check.symptom.clone()).collect();
    if checks.len() > MOST_SYMPTOMS {
        let more = checks.len() - MOST_SYMPTOMS;
        symptoms.push(format!("and {more} more with the same cause"));
    }
    symptoms
}
