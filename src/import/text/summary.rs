//! What was assumed, which rows were left out and why, and how many were taken.

use std::collections::BTreeMap;

use crate::import::notes::Notes;
use crate::import::points::Point;
use crate::source::escape_controls;

pub fn summary(points: &[Point], notes: &Notes) -> Vec<String> {
    let remarks = notes
        .remarks()
        .into_iter()
        .map(|remark| format!("note: {}", escape_controls(&remark)));
    let warnings = notes
        .left_out()
        .map(|(_, line)| format!("warning: {}", escape_controls(line)));
    let mut lines: Vec<String> = remarks.chain(warnings).collect();
    let mut by_reason = BTreeMap::new();
    for (reason, _) in notes.left_out() {
        *by_reason.entry(reason).or_insert(0) += 1;
    }
    if !by_reason.is_empty() {
        let counts = by_reason
            .iter()
            .map(|(reason, rows)| format!("{rows} {}", reason.phrase()));
        lines.push(format!(
            "why rows are left out: {}",
            counts.collect::<Vec<_>>().join("; ")
        ));
    }
    let taken: usize = points.iter().map(|point| point.entry.rows.len()).sum();
    lines.push(format!(
        "rows imported: {taken}, left out: {}",
        notes.left_out().count()
    ));
    lines
}
