//! A field to a number.

use crate::source::{DecimalMark, NumberFault, leading_number};

/// What loggers and spreadsheets write where they have no reading.
const NO_READING: [&str; 14] = [
    "",
    "nan",
    "n/a",
    "na",
    "#n/a",
    "null",
    "none",
    "nil",
    "-",
    "--",
    "---",
    "—",
    "unknown",
    "unavailable",
];

pub fn is_no_reading(text: &str) -> bool {
    let ends_in_digit = text.as_bytes().last().is_some_and(u8::is_ascii_digit);
    !ends_in_digit
        && NO_READING
            .iter()
            .any(|word| text.eq_ignore_ascii_case(word))
}

/// Whether a field starts as a number or a date does.
pub fn starts_number(text: &str) -> bool {
    text.trim_start_matches(['-', '−', '+'])
        .starts_with(|c: char| c.is_ascii_digit())
}

/// The number in a field, and what follows it.
pub fn parse(text: &str, decimal: DecimalMark) -> Result<(f64, &str), NumberFault> {
    if let Some(number) = plain(text.as_bytes(), decimal) {
        return Ok((number, ""));
    }
    if mark(decimal) == b'.'
        && let Some(number) = text.parse().ok().filter(|number: &f64| number.is_finite())
    {
        return Ok((number, ""));
    }
    // A spreadsheet may show a negative number as (2.5) or 2.5-.
    let in_brackets = text
        .strip_prefix('(')
        .and_then(|rest| rest.strip_suffix(')'));
    match in_brackets.or_else(|| text.strip_suffix('-')) {
        Some(size) => spaced(size, decimal).map(|(number, rest)| (-number.abs(), rest)),
        None => spaced(text, decimal),
    }
}

/// Allows for no-break spaces between groups of digits.
fn spaced(text: &str, decimal: DecimalMark) -> Result<(f64, &str), NumberFault> {
    let no_break = ['\u{a0}', '\u{202f}'];
    let rest = text.trim_start_matches(|c: char| !c.is_alphabetic() && !"°%".contains(c));
    if !text.contains(no_break) {
        return leading_number(text, decimal);
    }
    let digits = text[..text.len() - rest.len()].replace(no_break, " ");
    match leading_number(&digits, decimal)? {
        (number, "") => Ok((number, rest)),
        _ => Err(NumberFault::Unreadable(format!("`{text}` is not a number"))),
    }
}

fn mark(decimal: DecimalMark) -> u8 {
    match decimal {
        DecimalMark::Comma | DecimalMark::SeenComma => b',',
        // Where both marks are used, no number with one is plain.
        DecimalMark::SeenBoth => b'0',
        _ => b'.',
    }
}

/// Up to 15 digits with a minus and a decimal mark. Both parts of the division are exact, so its result is too.
pub fn plain(text: &[u8], decimal: DecimalMark) -> Option<f64> {
    let (sign, digits) = match text {
        [b'-', digits @ ..] => (-1.0, digits),
        digits => (1.0, digits),
    };
    if digits.len() > 15 || !digits.last()?.is_ascii_digit() {
        return None;
    }
    let mark = mark(decimal);
    let (mut whole, mut divisor) = (0_i64, 0_i64);
    for &byte in digits {
        if byte.is_ascii_digit() {
            whole = whole * 10 + i64::from(byte - b'0');
            divisor *= 10;
        } else if byte == mark && divisor == 0 {
            divisor = 1;
        } else {
            return None;
        }
    }
    Some(sign * whole as f64 / divisor.max(1) as f64)
}

/// What the fields say of the log's decimal mark. `voltages` are those of them that cannot be in the thousands.
pub fn decimal_mark<'a>(
    fields: impl Iterator<Item = &'a str> + Clone,
    mut voltages: impl Iterator<Item = &'a str>,
) -> DecimalMark {
    let has_points = || fields.clone().any(|text| text.contains('.'));
    match DecimalMark::seen_in(fields.clone()) {
        DecimalMark::SeenNone if !has_points() && voltages.any(|text| text.contains(',')) => {
            DecimalMark::SeenComma
        }
        seen => seen,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ways_of_writing_a_number_agree() {
        for text in [
            "-1234.5",
            "−1234.5",
            "-1,234.5",
            "-1.2345E+03",
            "(1234.5)",
            "1234.5-",
            "-1\u{a0}234.5",
        ] {
            assert_eq!(
                parse(text, DecimalMark::SeenNone),
                Ok((-1234.5, "")),
                "{text}"
            );
        }
        assert_eq!(parse("3,301", DecimalMark::SeenComma), Ok((3.301, "")));
        assert_eq!(parse("3.3 V", DecimalMark::SeenNone), Ok((3.3, "V")));
    }

    #[test]
    fn what_is_no_finite_number_is_refused() {
        for text in ["inf", "NaN", "1e999", "3.3.1", "-", ".", "about 3", "1,234"] {
            assert!(parse(text, DecimalMark::SeenNone).is_err(), "{text}");
        }
    }
}
