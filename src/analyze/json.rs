//! The report for programs. Times are in seconds from the first row.

use serde::Serialize;

use super::Outcome;
use super::history::Raised;

#[derive(Serialize)]
struct Report<'a> {
    findings: Vec<Finding>,
    estimates: Estimates,
    log: Log,
    notes: &'a [String],
}

#[derive(Serialize)]
struct Finding {
    finding: &'static str,
    cell: Option<usize>,
    severity: &'static str,
    time: f64,
    cleared: Option<f64>,
    detail: String,
}

#[derive(Serialize)]
struct Estimates {
    internal_resistance_ohms: Option<f64>,
    internal_resistance_time: Option<f64>,
    capacity_amperehours: Option<f64>,
    capacity_time: Option<f64>,
    time_to_empty_seconds: Option<f64>,
    cells: Vec<Cell>,
}

#[derive(Serialize)]
struct Cell {
    cell: usize,
    internal_resistance_ohms: f64,
    time: f64,
}

#[derive(Serialize)]
struct Log {
    rows: u64,
    cells: usize,
    start: Option<String>,
    span_seconds: f64,
    gaps: u64,
    gap_seconds: f64,
}

pub fn report(outcome: &Outcome) -> serde_json::Result<String> {
    let report = Report {
        findings: outcome
            .findings
            .iter()
            .map(|raised| finding(outcome, raised))
            .collect(),
        estimates: estimates(outcome),
        log: Log {
            rows: outcome.coverage.rows,
            cells: outcome.cell_numbers.len(),
            start: outcome.summary.calendar.date(0.0),
            span_seconds: outcome.coverage.span,
            gaps: outcome.coverage.gaps,
            gap_seconds: outcome.coverage.gap_seconds,
        },
        notes: &outcome.summary.notes,
    };
    Ok(serde_json::to_string_pretty(&report)? + "\n")
}

fn finding(outcome: &Outcome, raised: &Raised) -> Finding {
    Finding {
        finding: raised.finding.kind.name(),
        cell: outcome.cell_number(raised),
        severity: raised.finding.severity.name(),
        time: raised.time,
        cleared: raised.cleared,
        detail: outcome.detail(raised),
    }
}

fn estimates(outcome: &Outcome) -> Estimates {
    let last = &outcome.estimates;
    let cells = (outcome.cell_numbers.iter().zip(&last.cell_resistances)).filter_map(
        |(&cell, estimate)| {
            estimate.map(|last| Cell {
                cell,
                internal_resistance_ohms: last.value,
                time: last.time,
            })
        },
    );
    Estimates {
        internal_resistance_ohms: last.resistance.map(|estimate| estimate.value),
        internal_resistance_time: last.resistance.map(|estimate| estimate.time),
        capacity_amperehours: last.capacity.map(|estimate| estimate.value),
        capacity_time: last.capacity.map(|estimate| estimate.time),
        time_to_empty_seconds: outcome.time_to_empty,
        cells: cells.collect(),
    }
}
