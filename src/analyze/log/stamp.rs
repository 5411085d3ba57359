//! Dates and times of day as loggers and spreadsheets write them.
//!
//! jiff checks the calendar. It is not given the text, since the order of day and month may not be known yet.

use jiff::civil::{Date, date};

use super::options::DateOrder;

pub const DAY: f64 = 86_400.0;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A time of day, or a stopwatch's reading.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct TimeOfDay {
    pub seconds: f64,
    /// Seconds ahead of UTC.
    pub offset: Option<i32>,
}

/// The text before the time of day, and the time of day. Either may be empty.
pub fn split(text: &str) -> (&str, &str) {
    let Some(colon) = text.find(':') else {
        return (text, "");
    };
    let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    (
        before.trim_end_matches(['T', 't', ' ', ',', '_', '-']),
        &text[before.len()..],
    )
}

/// `20240131T235959` or `20240131235959` in the usual form.
pub fn expand_compact(text: &str) -> Option<String> {
    let (day, rest) = text.split_at_checked(8)?;
    let (time, zone) = rest
        .trim_start_matches(['T', '_', ' ', '-'])
        .split_at_checked(6)?;
    let is_compact = day.starts_with("20")
        && day
            .bytes()
            .chain(time.bytes())
            .all(|byte| byte.is_ascii_digit())
        && !zone.starts_with(|c: char| c.is_ascii_digit());
    is_compact.then(|| format!("{day} {}:{}:{}{zone}", &time[..2], &time[2..4], &time[4..]))
}

/// `23:59`, `23:59:59.5`, `11:59:59 PM` or `23:59:59+02:00`.
pub fn time_of_day(text: &str) -> Option<TimeOfDay> {
    let (hours, rest) = digits(text)?;
    let (minutes, rest) = digits(rest.strip_prefix(':')?)?;
    let (seconds, rest) = match rest.strip_prefix(':') {
        Some(rest) => seconds(rest)?,
        None => (0.0, rest),
    };
    let rest = rest.trim_start();
    let (hours, rest) = match rest.split_at_checked(2) {
        Some((half, rest)) if half.eq_ignore_ascii_case("am") && hours <= 12 => (hours % 12, rest),
        Some((half, rest)) if half.eq_ignore_ascii_case("pm") && hours <= 12 => {
            (hours % 12 + 12, rest)
        }
        _ => (hours, rest),
    };
    (minutes < 60 && seconds < 61.0).then_some(TimeOfDay {
        seconds: f64::from(hours) * 3600.0 + f64::from(minutes) * 60.0 + seconds,
        offset: zone(rest.trim_start())?,
    })
}

fn digits(text: &str) -> Option<(u32, &str)> {
    let (number, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    Some((number.parse().ok()?, rest))
}

fn seconds(text: &str) -> Option<(f64, &str)> {
    let (whole, rest) = digits(text)?;
    let Some(fraction) = rest.strip_prefix(['.', ',', ':']) else {
        return Some((whole.into(), rest));
    };
    let (parts, rest) = digits(fraction)?;
    let places = (fraction.len() - rest.len()).min(20) as i32;
    Some((
        f64::from(whole) + f64::from(parts) / 10_f64.powi(places),
        rest,
    ))
}

/// `Some(None)` is local time. A name such as `CST` is that too, since several zones share it.
fn zone(text: &str) -> Option<Option<i32>> {
    let rest = ["Z", "z", "UTC", "GMT"]
        .iter()
        .find_map(|name| text.strip_prefix(name));
    let (sign, size) = match rest.unwrap_or(text).split_at_checked(1) {
        None if rest == Some("") => return Some(Some(0)),
        Some(("+", size)) => (1, size),
        Some(("-", size)) => (-1, size),
        _ => {
            return (text.len() <= 5 && text.bytes().all(|b| b.is_ascii_uppercase()))
                .then_some(None);
        }
    };
    let (hours, minutes) = match digits(size)? {
        (hours, rest) if rest.starts_with(':') => (hours, digits(&rest[1..])?.0),
        (both, rest) if size.len() - rest.len() == 4 => (both / 100, both % 100),
        (hours, _) => (hours, 0),
    };
    (hours < 24 && minutes < 60).then(|| Some(sign * (hours * 3600 + minutes * 60) as i32))
}

/// The start of a day in seconds from 1970, if the text is a date in this order.
/// A date whose form leaves no doubt is the same in every order.
pub fn midnight(text: &str, order: DateOrder) -> Option<f64> {
    let mut parts = (text.split(['-', '/', '.', ' ', ',', '年', '月', '日']))
        .filter(|part| !part.is_empty() && !is_weekday(part));
    let [year, month, day] = match [
        parts.next()?,
        parts.next().unwrap_or(""),
        parts.next().unwrap_or(""),
    ] {
        _ if parts.next().is_some() => return None,
        [all, "", ""] if all.len() == 8 && all.is_ascii() => [&all[..4], &all[4..6], &all[6..]],
        [year, month, day] if year.len() == 4 && month_by_name(year).is_none() => {
            [year, month, day]
        }
        [month, day, year] if month_by_name(month).is_some() => [year, month, day],
        [day, month, year] if month_by_name(month).is_some() => [year, month, day],
        [first, second, third] => match order {
            DateOrder::DayFirst => [third, second, first],
            DateOrder::MonthFirst => [third, first, second],
            DateOrder::YearFirst => [first, second, third],
        },
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (2, short @ 70..) => 1900 + short,
        (2, short) => 2000 + short,
        (4, year) => year,
        _ => return None,
    };
    let month = month.parse().ok().or_else(|| month_by_name(month))?;
    let day = Date::new(year, month, day.parse().ok().filter(|_| day.len() <= 2)?).ok()?;
    Some(day.duration_since(date(1970, 1, 1)).as_secs() as f64)
}

fn abbreviates(text: &str, name: &str) -> bool {
    text.len() >= 3
        && name
            .get(..text.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(text))
}

fn month_by_name(text: &str) -> Option<i8> {
    (1..)
        .zip(MONTHS)
        .find_map(|(number, name)| abbreviates(text, name).then_some(number))
}

fn is_weekday(text: &str) -> bool {
    let days = [
        "monday",
        "tuesday",
        "wednesday",
        "thursday",
        "friday",
        "saturday",
        "sunday",
    ];
    days.iter().any(|name| abbreviates(text, name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ways_of_writing_a_moment_agree() {
        let forms = "2024-01-31T13:05:09Z|2024-01-31 15:05:09.000+02:00|2024/1/31 08:05:09 -0500|31.01.2024 13:05:09|\
            31/01/24 1:05:09 PM|31 Jan 2024 13:05:09 UTC|Wed, January 31, 2024, 1:05:09 pm|31-Jan-24 13:05:09|\
            20240131T130509Z|2024年1月31日 13:05:09";
        for text in forms.split('|') {
            let expanded = expand_compact(text);
            let (day, time) = split(expanded.as_deref().unwrap_or(text));
            let time = time_of_day(time).expect(text);
            let local = midnight(day, DateOrder::DayFirst).expect(text) + time.seconds;
            // date -ud '2024-01-31 13:05:09' +%s
            assert_eq!(
                local - f64::from(time.offset.unwrap_or(0)),
                1_706_706_309.0,
                "{text}"
            );
        }
    }

    #[test]
    fn impossible_moments_are_refused() {
        assert_eq!(midnight("2023-02-29", DateOrder::DayFirst), None);
        assert_eq!(midnight("31/01/2024", DateOrder::MonthFirst), None);
        assert_eq!(midnight("01/02/2024", DateOrder::YearFirst), None);
        assert_eq!(time_of_day("12:60"), None);
        assert_eq!(time_of_day("12:34.5"), None);
    }
}
