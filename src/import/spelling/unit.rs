//! Units as makers write them, often with the size of one step: `0.1 V`, `10mA`, `°C*10`.

use super::number;
use super::words::{folded, has_digit, is_one_of, mentions, words};
use crate::codec::{BaseUnit, Unit};
use crate::import::notes::{Fault, Reason};
use crate::source::DecimalMark;

/// Each spelling that maps take, and makers' others with only their letters.
const RESPELLINGS: [(&str, &str); 13] = [
    (
        "°C",
        "oc ос co degc cdeg degreec degreesc degreecelsius degreescelsius degcelsius gradc gradcelsius градc градс \
         градц 摄氏度",
    ),
    ("V", "vac vrms voltios 伏"),
    ("A", "adc aac arms amperios 安"),
    ("W", "wdc wac vatios 瓦"),
    ("Hz", "herz"),
    ("Ah", "amphours amphour ahr 安时"),
    ("%", "prozent percentage"),
    ("ms", "millisecond millisekunden 毫秒"),
    ("s", "secs sek sekunden segundos secondes секунды секунд 秒"),
    ("min", "mins minuten minutos минуты минут 分钟"),
    ("h", "hrs std stunden horas heures 小时"),
    ("d", "tage dias jours 天"),
    ("kWh", "kwhr kwhrs"),
];
const TEMPERATURE_WORDS: &str = "*temp tmp* ot ut ntc* heat* радиатор* темп* 温";

/// A spelling that maps take, if the text is a unit that they know.
pub fn known(text: &str) -> Option<&str> {
    let text = text.trim_end_matches('.').trim();
    let key = words(text).concat();
    match text {
        "" => None,
        _ if Unit::parse(text).is_ok() => Some(text),
        "C°" => Some("°C"),

        _ if is_share_of_something(text) => Some("%"),
        _ if text.contains(['/', '%']) => None,
        _ => RESPELLINGS
            .iter()
            .find(|(_, others)| is_one_of(&key, others))
            .map(|(usual, _)| *usual),
    }
}

/// `%WHRtg` or `% of rated`, but not the `%d` of a format.
fn is_share_of_something(text: &str) -> bool {
    let names_it =
        |rest: &str| rest.starts_with(|c: char| c.is_uppercase() || c == ' ') && rest.len() > 1;
    text.strip_prefix('%').is_some_and(names_it) && !has_digit(text) && !text.contains('/')
}

pub fn parse(text: &str) -> Option<Unit> {
    Unit::parse(known(text)?).ok()
}

pub fn base(text: Option<&str>) -> BaseUnit {
    text.and_then(parse)
        .map_or(BaseUnit::None, |unit| unit.base)
}

/// Nobody counts volts, amperes, degrees, percent or hertz in tens, so beside these a 10 divides.
pub fn is_counted_in_fractions(text: &str) -> bool {
    use BaseUnit as B;
    parse(text).is_some_and(|unit| match unit.base {
        B::Volts | B::Amperes | B::Hertz => unit.factor == 1.0,
        B::Celsius => true,
        B::Ratio => unit.factor == 0.01,
        _ => false,
    })
}

/// Such as `mV`, which is counted in ones or tens.
pub fn is_milli(text: &str) -> bool {
    parse(text).is_some_and(|unit| unit.factor <= 1e-3)
}

/// A lone letter may be a phase or a C-rate. Whether the text around it speaks of what it would measure.
pub fn suits(unit: &str, text: &str) -> bool {
    let quantity = match &*folded(unit) {
        "v" => "*volt *spannung tension* напряж* 压",
        "a" if !mentions(text, "phase* фаз* 相") => "*curr *strom corriente courant ток* 电流",
        "w" => "*power *leistung potencia puissance мощн* 功率",
        "c" | "k" | "f" => TEMPERATURE_WORDS,
        "s" | "h" | "d" => "*time delay duration *zeit tiempo врем* 时",
        letter => {
            return letter.chars().count() > 1
                || !letter.starts_with(|c: char| c.is_ascii_alphabetic());
        }
    };
    mentions(text, quantity)
}

/// What a cell says of a value's unit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct UnitCell<'a> {
    /// One raw count in that unit, if the cell says.
    pub step: Option<f64>,
    /// Perhaps one that maps do not know.
    pub unit: Option<&'a str>,
}

impl<'a> UnitCell<'a> {
    pub const EMPTY: Self = Self {
        step: None,
        unit: None,
    };

    pub fn parse(text: &'a str, decimal: DecimalMark) -> Result<Self, Fault> {
        let unclear = |why: &str| Reason::Scale.because(format_args!("the unit `{text}` {why}"));
        let core = without_brackets(text);
        let is_list =
            core.contains(['=', ':']) || super::range::Range::parse(core, decimal).is_some();
        let cell = |step, unit: &'a str| Self {
            step,
            unit: Some(per_count(unit)).filter(|unit| !unit.is_empty()),
        };
        if let Some((step, unit)) = with_prefix(core) {
            return Ok(cell(Some(step), unit));
        }
        match number::factor(core, decimal) {
            _ if is_list => Ok(cell(None, core)),
            Ok(_) if core.starts_with("00") || core.starts_with("01") => {
                Err(unclear("starts with no clear number"))
            }
            Ok((step, rest))
                if step.value == 0.0 && !core.starts_with("0.") || rest.starts_with('-') =>
            {
                Ok(cell(None, core))
            }
            Ok((step, _)) if step.value < 0.0 => Err(unclear(
                "has a minus, which could mean a sign or a negative scale",
            )),
            Ok((step, "")) if step.value > 1.0 => Err(unclear("could multiply or divide")),
            Ok((step, rest)) if step.value == 1.0 && rest.starts_with('/') => Ok(cell(None, core)),
            Ok((_, rest)) if has_second_number(rest) => Err(unclear("holds more than one number")),
            Ok((step, rest)) => {
                let unit = rest.trim_start_matches(['*', '×', ' ']);
                let is_times = core.starts_with(['x', 'X', '×', '*']);
                let step = if is_times {
                    step_of_times(step.value, unit)
                } else {
                    Some(step.value)
                };
                Ok(cell(
                    Some(step.ok_or_else(|| unclear("could multiply or divide"))?),
                    unit,
                ))
            }
            Err(Fault::Ambiguous(why)) => Err(Fault::Ambiguous(why)),
            Err(fault) if core.starts_with(|c: char| c.is_ascii_digit()) => Err(fault),
            Err(_) => match with_factor_after(core, decimal) {
                Some((Some(step), unit)) => Ok(cell(Some(step), unit)),
                Some((None, _)) => Err(unclear("could multiply or divide; write it as in `0.1 V`")),
                None => Ok(cell(None, core)),
            },
        }
    }

    pub fn is_known(self) -> bool {
        self.unit.and_then(known).is_some()
    }
}

/// `[V]` and `V (volt)` are `V`. What else the brackets say is read as a remark.
fn without_brackets(text: &str) -> &str {
    let inner = text
        .strip_prefix(['[', '('])
        .and_then(|rest| rest.strip_suffix([']', ')']));
    let text = inner.unwrap_or(text);
    let before = text.split(['(', '[']).next().unwrap_or(text).trim();
    if before.is_empty() { text } else { before }
}

fn with_prefix(text: &str) -> Option<(f64, &str)> {
    let step = match text.chars().next()? {
        'd' => 0.1,
        'c' => 0.01,
        _ => return None,
    };
    is_one_of(&text[1..], "V A °C K Hz Ah").then(|| (step, &text[1..]))
}

/// The 3 of `m3/h` is no number.
fn has_second_number(text: &str) -> bool {
    has_digit(&text.replace("m3", "").replace("m2", ""))
}

/// `x10` is said both of the step and of the raw value.
fn step_of_times(times: f64, unit: &str) -> Option<f64> {
    match times {
        _ if times.abs() <= 1.0 => Some(times),
        _ if is_counted_in_fractions(unit) => Some(1.0 / times),
        _ => is_milli(unit).then_some(times),
    }
}

/// `V/10`, `°C x10` or `kWh*0.1`: the step if it is clear, and the unit.
fn with_factor_after(text: &str, decimal: DecimalMark) -> Option<(Option<f64>, &str)> {
    let (unit, factor) = text.split_at(text.rfind(['*', '×', '/', 'x', 'X'])?);
    let (number, "") = number::factor(factor, decimal).ok()? else {
        return None;
    };
    Some((step_of_times(number.value, unit.trim()), unit.trim()))
}

/// The `V` of `V/bit`.
pub fn per_count(unit: &str) -> &str {
    let endings = [
        "/bit", "/Bit", "/LSB", "/lsb", "/count", "/digit", "/бит", "/位",
    ];
    let bare = endings.iter().find_map(|ending| unit.strip_suffix(ending));
    bare.unwrap_or(unit).trim()
}

/// Devices send these as unsigned numbers with an offset, so that they can go below zero.
pub fn may_have_bias(base: BaseUnit) -> bool {
    matches!(
        base,
        BaseUnit::Celsius | BaseUnit::Amperes | BaseUnit::Watts
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Option<(Option<f64>, Option<&str>)> {
        let cell = UnitCell::parse(text, DecimalMark::SeenNone).ok()?;
        Some((cell.step, cell.unit.and_then(known)))
    }

    #[test]
    fn a_unit_may_hold_a_step() {
        for (text, step, unit) in [
            ("A DC", None, Some("A")),
            ("V AC", None, Some("V")),
            ("C°", None, Some("°C")),
            ("V (Volt)", None, Some("V")),
            ("%WHRtg", None, Some("%")),
            ("10mAH", Some(10.0), Some("mAH")),
            ("0.001", Some(0.001), None),
            ("°C x10", Some(0.1), Some("°C")),
            ("kWh/100", Some(0.01), Some("kWh")),
            ("dV", Some(0.1), Some("V")),
            ("0.1 m3/h", Some(0.1), None),
            ("1/min", None, None),
            ("0-Idle 1-Run", None, None),
            ("%d", None, None),
            ("1=On;2=Off", None, None),
        ] {
            assert_eq!(read(text), Some((step, unit)), "{text}");
        }
    }

    #[test]
    fn a_step_in_doubt_is_refused() {
        for text in ["0.1V/0.01Hz", "01.c", "-0.1V", "W*10", "100", "0.1/0.01 A"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
