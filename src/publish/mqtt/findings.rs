//! A device's findings as three values: a flag, a text, and a report in JSON.

use serde::Serialize;
use serde_json::json;

use super::entity::Value;
use crate::diagnosis::{Kind, Severity};
use crate::publish::api;
use crate::store::{Clock, Finding};

/// Home Assistant records no attributes beyond 16 kB.
const MOST_LISTED: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum View {
    /// Whether there is a warning or worse.
    Problem,
    Sentences,
    Report,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Status {
    Problem,
    CannotTellYet,
    NoFaultFound,
    /// The device is down.
    Unknown,
}

fn fault_count(findings: &[Finding]) -> usize {
    let is_fault = |finding: &&Finding| finding.diagnosed.severity > Severity::Info;
    findings.iter().filter(is_fault).count()
}

fn status(findings: &[Finding]) -> Status {
    let lacks_data = |finding: &Finding| finding.diagnosed.kind == Kind::TooLittleData;
    if fault_count(findings) > 0 {
        Status::Problem
    } else if findings.iter().any(lacks_data) {
        Status::CannotTellYet
    } else {
        Status::NoFaultFound
    }
}

/// The count comes first, because the text is cut where Home Assistant's room ends.
fn sentences(findings: &[Finding]) -> String {
    let Some(worst) = findings.first() else {
        return "No fault found".into();
    };
    match fault_count(findings) {
        0 | 1 => worst.detail(),
        count => format!("1 of {count}: {}", worst.detail()),
    }
}

fn report(device: &str, findings: &[Finding]) -> String {
    let clock = Clock::now();
    let listed = findings.iter().take(MOST_LISTED);
    let listed: Vec<_> = listed
        .map(|finding| api::Finding::new(device, finding, clock))
        .collect();
    let report = json!({
        "status": status(findings),
        "count": fault_count(findings),
        "severity": findings.first().map(|worst| worst.diagnosed.severity),
        "findings": listed,
    });
    report.to_string()
}

/// Takes the place of a retained report that no longer holds.
pub fn unknown_report() -> String {
    json!({ "status": Status::Unknown, "count": null, "severity": null, "findings": [] })
        .to_string()
}

impl View {
    pub const ALL: [Self; 3] = [Self::Report, Self::Problem, Self::Sentences];

    pub fn key(self) -> &'static str {
        match self {
            Self::Problem => "diagnosis_problem",
            Self::Sentences => "diagnosis",
            Self::Report => "findings",
        }
    }

    /// `findings` are the gravest first, and `None` while the device is down.
    pub fn value(self, device: &str, findings: Option<&[Finding]>) -> Option<Value> {
        Some(match self {
            Self::Problem => match status(findings?) {
                Status::Problem => Value::Number(1.0),
                Status::NoFaultFound => Value::Number(0.0),
                // Home Assistant would show `OFF` as "OK".
                Status::CannotTellYet | Status::Unknown => Value::Unknown,
            },
            Self::Sentences => Value::Text(sentences(findings?).into()),
            Self::Report => {
                let text = findings.map_or_else(unknown_report, |list| report(device, list));
                Value::Text(text.into())
            }
        })
    }
}
