//! The least and the most that a value can be.

use super::number;
use crate::source::DecimalMark;

const DASHES: [&str; 14] = [
    "--", "...", "..", "…", "-", "–", "—", "~", "to", "bis", "a ", "至", "到", ";",
];

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Range {
    pub least: f64,
    pub most: f64,
}

impl Range {
    pub fn between(a: f64, b: f64) -> Self {
        Self {
            least: a.min(b),
            most: a.max(b),
        }
    }

    /// `0-100`, `-40 to 85 °C`, `[0, 1000]` or `±500`, at the start of a cell.
    pub fn parse(text: &str, decimal: DecimalMark) -> Option<Self> {
        let text = text
            .replace(", ", ";")
            .replace("...", "…")
            .replace("..", "…");
        // Between brackets a comma parts the ends.
        let text = match text.strip_prefix(['[', '(']) {
            Some(inner) if !inner.contains([';', '~']) => inner.replacen(',', ";", 1),
            inner => inner.unwrap_or(&text).to_owned(),
        };
        let text = text.as_str();
        if let Some(size) = text.strip_prefix('±').or_else(|| text.strip_prefix("+/-")) {
            let (size, _) = number::leading(size.trim_start(), decimal).ok()?;
            return Some(Self::between(-size, size));
        }
        let (first, rest) = number::leading(text, decimal).ok()?;
        let after_unit = rest
            .trim_start_matches(|c: char| c.is_alphabetic() || "°%℃".contains(c))
            .trim_start();
        let rest = [rest, after_unit].into_iter().find_map(after_dash)?;
        let (last, rest) = number::leading(rest.trim_start(), decimal).ok()?;
        // `0-0xFFFF` and `0; 1 = on` only start like ranges.
        (!rest.starts_with(['x', 'X', '=', ':', ';'])).then(|| Self::between(first, last))
    }

    pub fn has_fractions(self) -> bool {
        self.least.fract() != 0.0 || self.most.fract() != 0.0
    }

    /// The larger of its ends, without the sign.
    pub fn reach(self) -> f64 {
        self.least.abs().max(self.most.abs())
    }
}

fn after_dash(text: &str) -> Option<&str> {
    DASHES.iter().find_map(|dash| text.strip_prefix(dash))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_range() {
        for (text, expected) in [
            ("0--65535", Some((0.0, 65535.0))),
            ("-32768-32767", Some((-32768.0, 32767.0))),
            ("0 to -6553.6", Some((-6553.6, 0.0))),
            ("-40°C ... +85°C", Some((-40.0, 85.0))),
            ("[0, 1000]", Some((0.0, 1000.0))),
            ("[-400,1250]", Some((-400.0, 1250.0))),
            ("±500 A", Some((-500.0, 500.0))),
            ("0-off 1-on", None),
            ("0-0xFFFF", None),
            ("12 characters", None),
        ] {
            let range =
                Range::parse(text, DecimalMark::Either).map(|range| (range.least, range.most));
            assert_eq!(range, expected, "{text}");
        }
    }
}
