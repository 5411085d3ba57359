//! Lengths of time as people write them.
//!
//! jiff names the units. It is not given the whole text, since its grammar refuses `.5s`, `1.5d`, `30s 1m`
//! and `1.5m 30s`, and reads `1,500s` as a second and a half.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::fmt::friendly::SpanParser;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, de};

const LONGEST_PERIOD: Duration = Duration::from_secs(7 * 86_400);

/// A length of time as written in a file: `500ms`, `0.5s`, `1m 30s`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Period(pub Duration);

#[derive(Debug, thiserror::Error)]
enum Mistake {
    #[error("is not a length of time")]
    NoNumber,
    #[error("has a comma, which could be a decimal point or a thousands separator")]
    Comma,
    #[error("has no unit, so it could be seconds or milliseconds")]
    NoUnit,
    #[error("has an unknown unit")]
    UnknownUnit,
    #[error("is longer than a week")]
    TooLong,
}

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse(&text.trim().to_lowercase())
            .map(Self)
            .map_err(|mistake| {
                format!("`{text}` {mistake}; write a time such as \"500ms\", \"2s\" or \"1min\"")
            })
    }
}

/// The sum of the terms, to the nearest microsecond.
fn parse(text: &str) -> Result<Duration, Mistake> {
    if text == "0" {
        return Ok(Duration::ZERO);
    }
    let mut rest = text;
    let mut seconds = take_term(&mut rest)?;
    while !rest.is_empty() {
        seconds += take_term(&mut rest)?;
    }
    let period = Duration::from_micros((seconds * 1e6).round() as u64);
    if period > LONGEST_PERIOD {
        return Err(Mistake::TooLong);
    }
    Ok(period)
}

/// Takes a number and its unit off the front, and gives them in seconds.
fn take_term(rest: &mut &str) -> Result<f64, Mistake> {
    let number = take_while(rest, |c| c.is_ascii_digit() || c == '.');
    if rest.starts_with(',') {
        return Err(Mistake::Comma);
    }
    let number: f64 = number.parse().map_err(|_| Mistake::NoNumber)?;
    *rest = rest.trim_start();
    let unit = unit_length(take_while(rest, char::is_alphabetic))?;
    *rest = rest.trim_start();
    Ok(number * unit.as_secs_f64())
}

fn take_while<'a>(rest: &mut &'a str, belongs: fn(char) -> bool) -> &'a str {
    let end = rest.find(|c| !belongs(c)).unwrap_or(rest.len());
    let (taken, left) = rest.split_at(end);
    *rest = left;
    taken
}

fn unit_length(name: &str) -> Result<Duration, Mistake> {
    let one = match name {
        "" => return Err(Mistake::NoUnit),
        // To jiff a day has no fixed length.
        "d" | "day" | "days" => "24h",
        // The first has a Greek mu, where jiff knows only the micro sign.
        "μs" | "мкс" => "1us",
        "мс" => "1ms",
        "с" | "сек" => "1s",
        "мин" => "1m",
        "ч" => "1h",
        _ => &format!("1{name}"),
    };
    match SpanParser::new().parse_unsigned_duration(one) {
        // `500ns` is a slip for `500ms`, and would round to almost nothing.
        Ok(length) if length >= Duration::from_micros(1) => Ok(length),
        _ => Err(Mistake::UnknownUnit),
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
