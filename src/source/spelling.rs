//! How people spell addresses, unit ranges and names.

use std::borrow::Cow;

/// Parses `0x10`, `10h` or `16`.
pub fn parse_address(text: &str) -> Result<u16, String> {
    let lower = text.trim().to_ascii_lowercase();
    match lower.strip_prefix("0x").or_else(|| lower.strip_suffix('h')) {
        Some(hex) => u16::from_str_radix(hex, 16),
        None => lower.parse(),
    }
    .map_err(|_| format!("`{text}` is not an address from 0 to 65535 (0xFFFF)"))
}

/// Parses one unit id, spelt like an address.
pub fn parse_unit(text: &str) -> Result<u8, String> {
    let unit = parse_address(text)
        .ok()
        .and_then(|unit| unit.try_into().ok());
    unit.ok_or_else(|| format!("`{text}` is not a unit id from 0 to 255 (0xFF)"))
}

/// Parses unit ids such as `1-16` or `0,2,5-7`, keeping their order.
pub fn parse_units(text: &str) -> Result<Vec<u8>, String> {
    let wrong = || {
        format!("`{text}` is not a list of unit ids from 0 to 255, such as \"1-16\" or \"0,2,5-7\"")
    };
    let mut units = Vec::new();
    for part in text.split(',') {
        let (first, last) = part
            .split_once(['-', '–'])
            .or_else(|| part.split_once(".."))
            .unwrap_or((part, part));
        let (Ok(first), Ok(last)) = (parse_unit(first), parse_unit(last)) else {
            return Err(wrong());
        };
        if first > last {
            return Err(wrong());
        }
        for unit in first..=last {
            if units.contains(&unit) {
                return Err(format!("`{text}` names unit {unit} twice"));
            }
            units.push(unit);
        }
    }
    Ok(units)
}

/// The end of a message about an unknown name: the nearest known one, or else the first few.
pub fn suggest<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    if unknown.contains(['\u{a0}', '\u{202f}']) {
        return "; it has a no-break space where a plain one may be meant".to_owned();
    }
    let unknown: String = unknown.to_lowercase().chars().take(100).collect();
    let nearest = known
        .iter()
        .map(|name| (strsim::jaro_winkler(&unknown, &name.to_lowercase()), name))
        .filter(|(likeness, _)| *likeness > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        Some((_, name)) => format!("; did you mean `{name}`?"),
        None if known.is_empty() => "; there are none".to_owned(),
        None => format!(
            "; expected one of `{}`",
            known[..known.len().min(40)].join("`, `")
        ),
    }
}

/// Rewrites serde's "unknown field `x`, expected one of ..." with a suggestion.
pub(super) fn with_suggestion(message: &str) -> String {
    for (theirs, ours) in [
        ("unknown field `", "unknown key"),
        ("unknown variant `", "unknown value"),
    ] {
        if let Some((name, known)) = message
            .strip_prefix(theirs)
            .and_then(|rest| rest.rsplit_once("`, expected"))
        {
            return format!(
                "{ours} `{name}`{}",
                suggest(name, known.split('`').skip(1).step_by(2))
            );
        }
    }
    let is_quoted_number = |rest: &str| {
        rest.split('"')
            .next()
            .is_some_and(|text| text.parse::<f64>().is_ok() || parse_address(text).is_ok())
    };
    if message
        .strip_prefix("invalid type: string \"")
        .is_some_and(is_quoted_number)
    {
        return format!("{message}; write a number without quotes");
    }
    message.replace("missing field", "missing key")
}

/// Spells out characters that would move a cursor or start a new log line.
pub fn escape_controls(text: &str) -> Cow<'_, str> {
    let disruptive =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(disruptive) {
        return text.into();
    }
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if disruptive(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unit_lists_expand() {
        assert_eq!(parse_units("0, 2-4"), Ok(vec![0, 2, 3, 4]));
        assert!(
            parse_units("4-2").is_err()
                && parse_units("1-256").is_err()
                && parse_units("1,1").is_err()
        );
    }
}
