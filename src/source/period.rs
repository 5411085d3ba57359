//! Lengths of time as people write them.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, de};

const LONGEST_PERIOD: Duration = Duration::from_secs(7 * 86_400);

/// A length of time as written in a file: `500ms`, `0.5s`, `1m 30s`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Period(pub Duration);

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = |why: &str| {
            format!("`{text}` {why}; write a time such as \"500ms\", \"2s\" or \"1min\"")
        };
        let lower = text.trim().to_lowercase();
        if lower == "0" {
            return Ok(Self(Duration::ZERO));
        }
        let (mut rest, mut seconds) = (lower.as_str(), 0.0);
        loop {
            let (number, tail) = rest.split_at(
                rest.find(|c: char| !c.is_ascii_digit() && c != '.')
                    .unwrap_or(rest.len()),
            );
            if tail.starts_with(',') {
                return Err(wrong(
                    "has a comma, which could be a decimal point or a thousands separator",
                ));
            }
            let number: f64 = number
                .parse()
                .map_err(|_| wrong("is not a length of time"))?;
            let tail = tail.trim_start();
            let (unit, tail) = tail.split_at(
                tail.find(|c: char| !c.is_alphabetic())
                    .unwrap_or(tail.len()),
            );
            seconds += number
                * match unit {
                    "us" | "µs" | "μs" | "мкс" => 1e-6,
                    "ms" | "msec" | "millisecond" | "milliseconds" | "мс" => 1e-3,
                    "s" | "sec" | "secs" | "second" | "seconds" | "с" | "сек" => 1.0,
                    "m" | "min" | "mins" | "minute" | "minutes" | "мин" => 60.0,
                    "h" | "hr" | "hour" | "hours" | "ч" => 3600.0,
                    "d" | "day" | "days" => 86_400.0,
                    "" => return Err(wrong("has no unit, so it could be seconds or milliseconds")),
                    _ => return Err(wrong("has an unknown unit")),
                };
            rest = tail.trim_start();
            if rest.is_empty() {
                break;
            }
        }
        let period = Duration::from_micros((seconds * 1e6).round() as u64);
        if period > LONGEST_PERIOD {
            Err(wrong("is longer than a week"))
        } else {
            Ok(Self(period))
        }
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = Period;
            fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
                out.write_str("a time with its unit, in quotes, such as \"500ms\" or \"2s\"")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Period, E> {
                text.parse().map_err(E::custom)
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Period, E> {
                self.visit_str(&number.to_string())
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

impl JsonSchema for Period {
    fn schema_name() -> Cow<'static, str> {
        "Period".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string", "pattern": "^ *[0-9.]", "examples": ["500ms", "2s", "1min"] })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1000;
    const S: u64 = 1000 * MS;
    const MIN: u64 = 60 * S;
    const H: u64 = 60 * MIN;

    fn assert_micros(text: &str, micros: u64) {
        assert_eq!(
            text.parse(),
            Ok(Period(Duration::from_micros(micros))),
            "{text}"
        );
    }

    #[test]
    fn each_unit_has_several_names_in_either_case() {
        for (names, micros) in [
            ("us µs μs мкс", 1),
            ("ms msec millisecond milliseconds мс", MS),
            ("s sec secs second seconds с сек", S),
            ("m min mins minute minutes мин", MIN),
            ("h hr hour hours ч", H),
            ("d day days", 24 * H),
        ] {
            for name in names.split(' ') {
                assert_micros(&format!("2{name}"), 2 * micros);
                assert_micros(&format!("0.5 {}", name.to_uppercase()), micros.div_ceil(2));
            }
        }
    }

    #[test]
    fn any_decimal_terms_add_up_in_any_order() {
        for (text, micros) in [
            ("0", 0),
            (" 0 ", 0),
            ("0s", 0),
            (".5 S", 500 * MS),
            ("5.s", 5 * S),
            ("007s", 7 * S),
            ("\t500\u{a0}ms\n", 500 * MS),
            ("1m 30s", 90 * S),
            ("1m30s", 90 * S),
            ("30s 1m", 90 * S),
            ("1s 1s", 2 * S),
            ("1.5m 30s", 120 * S),
            ("1m.5s", 60 * S + 500 * MS),
            ("1.5d 1h", 37 * H),
            ("7d", 168 * H),
            ("0.333333333333h", 20 * MIN),
            ("0.4us", 0),
            ("0.4us 0.4us", 1),
        ] {
            assert_micros(text, micros);
        }
    }

    #[test]
    fn a_refusal_names_the_cause() {
        let causes: [(&str, &[&str]); 5] = [
            (
                "has no unit, so it could be seconds or milliseconds",
                &["500", "0.0", "00", "1m 30", "1:30", "1 2s"],
            ),
            (
                "has a comma, which could be a decimal point or a thousands separator",
                &["1,500s", "0,5s", "1m, 30s"],
            ),
            (
                "is not a length of time",
                &[
                    "", "s", ".s", "-1s", "+1s", "1.2.3s", "1s ago", "PT1S", "soon",
                ],
            ),
            (
                "has an unknown unit",
                &["1x", "1e3s", "500ns", "1w", "1mo", "1y", "1sx"],
            ),
            (
                "is longer than a week",
                &["8d", "7d 1us", "99999999999999999999h"],
            ),
        ];
        for (cause, texts) in causes {
            for text in texts {
                let message =
                    format!(r#"`{text}` {cause}; write a time such as "500ms", "2s" or "1min""#);
                assert_eq!(text.parse::<Period>(), Err(message));
            }
        }
    }
}
