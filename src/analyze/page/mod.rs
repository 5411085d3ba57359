//! The report as one page, with no script and nothing loaded from elsewhere.

mod axis;
mod buckets;
mod figures;
mod plot;

pub use buckets::Buckets;

use super::Outcome;
use super::history::Raised;
use super::outcome::{Fact, Verdict};
use crate::source::escape_controls;

const STYLE: &str = include_str!("style.css");
const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn report(log_name: &str, outcome: &Outcome) -> String {
    let name = escape(log_name);
    let verdict = match outcome.verdict() {
        Verdict::Fault(severity) => severity.name(),
        Verdict::CannotTell => "info",
        Verdict::NoFault => "sound",
    };
    let headline = escape(&outcome.headline());
    let rows = outcome.coverage.describe_rows();
    let findings: String = outcome
        .findings
        .iter()
        .map(|raised| finding(outcome, raised))
        .collect();
    let notes = notes(&outcome.summary.notes);
    let figures = (outcome.buckets.as_ref())
        .map_or(String::new(), |buckets| figures::figures(outcome, buckets));
    let gaps = if outcome.coverage.gaps > 0 {
        " Gaps are cut out, and marked by grey upright lines."
    } else {
        ""
    };
    let estimates = facts("Estimates", &outcome.estimate_facts());
    let read = facts("What was read", &outcome.log_facts());
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{name} · cellbus</title>
<style>
{STYLE}</style>
<main>
<header class="{verdict}"><p>{name} · {rows}</p><h1>{headline}</h1></header>
{findings}{notes}{figures}<p class="aside">Lines are means, and shading runs from the lowest reading to the highest.{gaps}</p>
<div class="columns">{estimates}{read}</div>
<footer class="aside">Made by cellbus {VERSION}.</footer>
</main>
</html>
"#
    )
}

fn finding(outcome: &Outcome, raised: &Raised) -> String {
    let severity = raised.finding.severity.name();
    format!(
        "<section class=\"card finding {severity}\"><h2><span class=\"badge\">{severity}</span>{}</h2><p>{}</p><p class=\"aside\">{}</p></section>\n",
        escape(&outcome.title(raised)),
        escape(&outcome.detail(raised)),
        escape(&outcome.period(raised).unwrap_or_default()),
    )
}

fn notes(notes: &[String]) -> String {
    if notes.is_empty() {
        return String::new();
    }
    let items: String = notes
        .iter()
        .map(|note| format!("<li>{}</li>", with_code(note)))
        .collect();
    format!("<section class=\"card\"><h2>Notes on the log</h2><ul>{items}</ul></section>\n")
}

fn facts(title: &str, facts: &[Fact]) -> String {
    let fact = |(label, text): &Fact| format!("<dt>{label}</dt><dd>{}</dd>", with_code(text));
    format!(
        "<section class=\"card\"><h2>{title}</h2><dl>{}</dl></section>",
        facts.iter().map(fact).collect::<String>()
    )
}

/// Messages quote the log between backticks.
fn with_code(text: &str) -> String {
    let part = |(at, part): (usize, &str)| match at % 2 {
        0 => escape(part),
        _ => format!("<code>{}</code>", escape(part)),
    };
    text.split('`').enumerate().map(part).collect()
}

fn escape(text: &str) -> String {
    escape_controls(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
