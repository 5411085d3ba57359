//! Which columns tell the time, and in what form.

use super::clock::{Clock, Form};
use super::dates::Dates;
use super::layout::Evidence;
use super::options::{DateOrder, Role};
use super::roles::{list, rivals};
use super::stamp::{self, DAY};
use super::{Unreadable, number};
use crate::diagnosis::statistics::median_of;
use crate::source::DecimalMark;

/// From 2000 to 2100, in seconds from 1970 and in a spreadsheet's days.
const UNIX_SECONDS: std::ops::Range<f64> = 9.4e8..4.2e9;
const SERIAL_DAYS: std::ops::Range<f64> = 36_526.0..73_051.0;
const SERIAL_OF_1970: f64 = 25_569.0;

/// What a column of time holds, from the most telling to the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Content {
    DateAndTime,
    Number,
    TimeOfDay,
    Date,
}

pub fn find_clock(evidence: &Evidence, decimal: DecimalMark) -> Result<Clock, Unreadable> {
    let found = candidates(evidence);
    let first_of = |wanted| {
        found
            .iter()
            .find(|(content, _)| *content == wanted)
            .map(|&(_, at)| at)
    };
    if let (None, Some(date), Some(time)) = (
        first_of(Content::DateAndTime),
        first_of(Content::Date),
        first_of(Content::TimeOfDay),
    ) {
        let form = Form::Dated {
            dates: dates(evidence, date)?,
            date_column: Some(date),
        };
        return Ok(Clock::new(time, form));
    }
    let (content, column) = match found[..] {
        [] => return Err(no_time(evidence)),
        [(content, first), (same, second), ..] if content == same => {
            return Err(evidence.at_header(rivals(evidence.headings, Role::Time, first, second)));
        }
        [best, ..] => best,
    };
    let form = match content {
        Content::Number => numeric(evidence, column, decimal)?,
        Content::TimeOfDay => Form::TimeOfDay {
            days: 0.0,
            lacks_seconds: false,
            latest: 0.0,
        },
        _ => Form::Dated {
            dates: dates(evidence, column)?,
            date_column: None,
        },
    };
    Ok(Clock::new(column, form))
}

/// The columns with a heading of time, or failing that any with a date and a time in them; the best first.
fn candidates(evidence: &Evidence) -> Vec<(Content, usize)> {
    let with_content = |column| Some((content(evidence, column)?, column));
    let named = evidence.roles.all(Role::Time);
    let mut found: Vec<_> = named.iter().copied().filter_map(with_content).collect();
    if named.is_empty() {
        found.extend(evidence.roles.without_role().filter_map(with_content));
        found.retain(|(content, _)| *content == Content::DateAndTime);
    }
    found.sort();
    found
}

fn content(evidence: &Evidence, column: usize) -> Option<Content> {
    let first_rows = evidence.head.iter().take(20);
    first_rows
        .filter_map(|record| content_of(record.field(column)))
        .min()
}

fn content_of(text: &str) -> Option<Content> {
    let expanded = stamp::expand_compact(text);
    let (date, time) = stamp::split(expanded.as_deref().unwrap_or(text));
    match (is_date(date), stamp::time_of_day(time)) {
        (true, Some(_)) => Some(Content::DateAndTime),
        (true, None) if time.is_empty() => Some(Content::Date),
        (false, Some(_)) if date.is_empty() => Some(Content::TimeOfDay),
        _ => matches!(number::parse(text, DecimalMark::Either), Ok((_, "")))
            .then_some(Content::Number),
    }
}

fn is_date(text: &str) -> bool {
    let orders = [
        DateOrder::DayFirst,
        DateOrder::MonthFirst,
        DateOrder::YearFirst,
    ];
    orders
        .into_iter()
        .any(|order| stamp::midnight(text, order).is_some())
}

fn no_time(evidence: &Evidence) -> Unreadable {
    if let (Some(&column), Some(record)) = (
        evidence.roles.all(Role::Time).first(),
        evidence.head.first(),
    ) {
        let why = format!(
            "`{}` is not a time; write seconds, or a date and time such as 2024-01-31 23:59:59",
            super::excerpt(record.field(column))
        );
        return Unreadable::at(record.line, why);
    }
    let known = list(evidence.headings.iter().map(|heading| &*heading.text));
    evidence.at_header(format!(
        "no time among {known}; name its column, as in --column time=1"
    ))
}

fn dates(evidence: &Evidence, column: usize) -> Result<Dates, Unreadable> {
    let mut texts: Vec<&str> = (evidence.head.iter().map(|record| record.field(column)))
        .map(|text| {
            if stamp::expand_compact(text).is_some() {
                &text[..8]
            } else {
                stamp::split(text).0
            }
        })
        .collect();
    texts.dedup();
    texts.retain(|text| is_date(text));
    Dates::new(&texts, evidence.options.date_order).ok_or_else(|| {
        let why = format!(
            "`{}` is not a date in the order of the others or of --date-order",
            texts.first().unwrap_or(&"")
        );
        Unreadable::at(evidence.head.first().map_or(1, |record| record.line), why)
    })
}

/// Seconds, unless the numbers' size shows Unix time or a spreadsheet's days.
fn numeric(evidence: &Evidence, column: usize, decimal: DecimalMark) -> Result<Form, Unreadable> {
    let texts = || evidence.head.iter().map(|record| record.field(column));
    let decimal = match DecimalMark::seen_in(texts()) {
        DecimalMark::SeenComma if evidence.options.decimal.is_none() => DecimalMark::SeenComma,
        _ => decimal,
    };
    let numbers: Vec<f64> = texts()
        .filter_map(|text| Some(number::parse(text, decimal).ok()?.0))
        .collect();
    let first = numbers.first().copied().unwrap_or(0.0);
    let mut steps: Vec<f64> = numbers
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).abs())
        .collect();
    steps.retain(|&step| step > 0.0);
    let usual_step = median_of(steps.iter().copied(), &mut Vec::new()).unwrap_or(0.0);

    let unit = evidence
        .options
        .unit(Role::Time)
        .or(evidence.headings[column].unit);
    let is_millis = evidence.headings[column]
        .text
        .eq_ignore_ascii_case("millis");
    let stated = unit.map(|unit| unit.factor).or(is_millis.then_some(1e-3));
    let is_unix = |scale: &f64| UNIX_SECONDS.contains(&(first * scale));
    let scale = stated.or([1.0, 1e-3, 1e-6, 1e-9].into_iter().find(is_unix));
    if SERIAL_DAYS.contains(&first) && scale.map_or(usual_step < 0.05, |scale| scale == DAY) {
        let is_whole_milliseconds = |step: &f64| (step * 1e3 - (step * 1e3).round()).abs() < 1e-5;
        if scale.is_none() && steps.iter().all(is_whole_milliseconds) {
            return Err(evidence.at_header(format!(
                "the time {first} could be seconds or a spreadsheet's date; say which with --unit time=s or --unit time=d"
            )));
        }
        let step = Some(if usual_step * DAY > 0.8 { 1.0 } else { 1e-3 });
        return Ok(Form::Number {
            scale: DAY,
            decimal,
            epoch: Some(-SERIAL_OF_1970 * DAY),
            step,
        });
    }
    let epoch = scale.filter(is_unix).map(|_| 0.0);
    Ok(Form::Number {
        scale: scale.unwrap_or(1.0),
        decimal,
        epoch,
        step: None,
    })
}
