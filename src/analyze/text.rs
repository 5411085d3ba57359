//! The report for a terminal.

use super::Outcome;
use super::outcome::Fact;
use crate::source::escape_controls;

const WIDTH: usize = 100;
const LABEL_WIDTH: usize = 17;
const SEVERITY_WIDTH: usize = 10;

pub fn report(outcome: &Outcome) -> String {
    let mut out = format!("{}\n", outcome.headline());
    for raised in &outcome.findings {
        out.push('\n');
        out += &entry(
            raised.finding.severity.name(),
            SEVERITY_WIDTH,
            &outcome.title(raised),
        );
        for paragraph in outcome
            .period(raised)
            .into_iter()
            .chain([outcome.detail(raised)])
        {
            out += &entry("", SEVERITY_WIDTH, &paragraph);
        }
    }
    out + &section("Estimates", &outcome.estimate_facts())
        + &section("What was read", &outcome.log_facts())
}

fn section(title: &str, facts: &[Fact]) -> String {
    let entries: String = facts
        .iter()
        .map(|(label, text)| entry(label, LABEL_WIDTH, text))
        .collect();
    format!("\n{title}\n{entries}")
}

/// A label, and a text that is wrapped beside it.
fn entry(label: &str, label_width: usize, text: &str) -> String {
    let mut lines = vec![String::new()];
    for word in escape_controls(text).split(' ') {
        match lines.last_mut() {
            Some(line) if line.is_empty() => *line += word,
            Some(line) if 2 + label_width + line.chars().count() + word.chars().count() < WIDTH => {
                *line += " ";
                *line += word;
            }
            _ => lines.push(word.into()),
        }
    }
    let labels = std::iter::once(label).chain(std::iter::repeat(""));
    labels
        .zip(lines)
        .map(|(label, line)| format!("  {label:label_width$}{line}\n"))
        .collect()
}
