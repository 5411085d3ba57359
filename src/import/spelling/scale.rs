//! What a cell under "Scale" or "Formula" holds.

use super::formula::{self, Linear};
use super::heading::Role;
use super::number::{self, Factor, is_power_of_ten};
use super::token::{Token, tokens};
use super::unit::{self, UnitCell};
use super::words::{folded, is_one_of, mentions};
use crate::import::notes::{Fault, Reason};
use crate::source::DecimalMark;

#[derive(Debug, Clone, PartialEq)]
pub enum ScaleCell<'a> {
    /// The heading says what is done with it.
    Number(Factor),
    /// It says itself what is done, and perhaps in which unit.
    Formula(Linear, Option<&'a str>),
    /// Only a unit.
    Unit(&'a str),
    /// The name or the address of a register that holds a power of ten.
    Register(String),
}

impl<'a> ScaleCell<'a> {
    pub fn parse(text: &'a str, decimal: DecimalMark) -> Result<Self, Fault> {
        if let Some(register) = scale_register(text) {
            return Ok(Self::Register(register));
        }
        if is_one_of(
            &folded(text),
            "direct 1:1 as-is unscaled bits bitfield bitmask flags enum keine 无",
        ) {
            return Ok(Self::Formula(Linear::RAW, None));
        }
        match number::factor(text, decimal) {
            Ok((factor, "")) => return Ok(Self::Number(factor)),
            Err(Fault::Ambiguous(why)) => return Err(Fault::Ambiguous(why)),
            Err(fault) if text.starts_with(|c: char| c.is_ascii_digit()) => return Err(fault),
            _ => {}
        }
        if let Some((linear, unit)) = whole_formula(&tokens(text)) {
            return Ok(Self::Formula(linear, unit));
        }
        let has_more = text.contains(['(', '[']);
        match UnitCell::parse(text, decimal)? {
            UnitCell {
                step: Some(step),
                unit: Some(unit),
            } if !has_more && is_one_word(unit) => {
                Ok(Self::Formula(Linear::scaled(step), Some(unit)))
            }
            UnitCell {
                step: None,
                unit: Some(unit),
            } if !has_more && unit::known(unit).is_some() => Ok(Self::Unit(unit)),
            _ => Err(Reason::Scale.because(format_args!(
                "`{text}` is not a number, nor a formula such as `x / 10 - 40`"
            ))),
        }
    }
}

fn is_one_word(unit: &str) -> bool {
    unit::known(unit).is_some() || unit.chars().all(char::is_alphabetic)
}

fn whole_formula<'a>(tokens: &[Token<'a>]) -> Option<(Linear, Option<&'a str>)> {
    if let [
        name,
        Token::Mark('('),
        Token::Number(scale),
        Token::Mark(')'),
    ] = tokens
    {
        return name.is("scale").then_some((Linear::scaled(*scale), None));
    }
    let (linear, used) = formula::leading(tokens)?;
    match &tokens[used..] {
        [] => Some((linear, None)),
        [Token::Word { written, .. }] | [Token::Mark('→' | '='), Token::Word { written, .. }] => {
            Some((linear, Some(unit::known(written)?)))
        }
        _ => None,
    }
}

/// Whether a row of this name holds a power of ten, as in SunSpec.
pub fn is_scale_register(name: &str) -> bool {
    name.len() > 3
        && [" sf", "_sf"]
            .iter()
            .any(|ending| folded(name).ends_with(ending))
}

/// The `V_SF` of `V_SF`, of `x * 10^V_SF` and of `x * pow(10, V_SF)`; the `40085` of `pow(10, sf['40085'])`.
fn scale_register(text: &str) -> Option<String> {
    if is_scale_register(text) && text.chars().all(|c| c.is_alphanumeric() || c == '_') {
        return Some(text.into());
    }
    let bare: String = text.chars().filter(|c| !" '\"()[]".contains(*c)).collect();
    let (raw, name) = ["*10^", "*Math.pow10,", "*pow10,"]
        .iter()
        .find_map(|power| bare.split_once(power))?;
    let name = name
        .strip_prefix("sf")
        .filter(|address| number::whole(address).is_some())
        .or_else(|| {
            let is_name = name.starts_with(char::is_alphabetic)
                && name.chars().all(|c| c.is_alphanumeric() || c == '_');
            is_name.then_some(name)
        })?;
    (raw.chars().all(char::is_alphabetic) && mentions(raw, "x raw value")).then(|| name.into())
}

/// The decimals of a format such as `FIX2` or `DEC 1`.
pub fn decimals(text: &str) -> Option<u32> {
    let lower = folded(text);
    let digits = lower
        .strip_prefix("fix")
        .or_else(|| lower.strip_prefix("dec"))?;
    number::whole(digits.trim()).filter(|&decimals| decimals < 10)
}

/// If a column of these numbers looks like scales, whether they more likely multiply or divide.
pub fn suggested_role(numbers: &[f64]) -> Option<Role> {
    let count = |test: fn(f64) -> bool| numbers.iter().filter(|&&number| test(number)).count();
    let first = numbers
        .iter()
        .find(|number| is_power_of_ten(**number) && number.abs() != 1.0)?;
    let (fractions, tens) = (
        count(|n| n != 0.0 && n.abs() < 1.0),
        count(|n| n.abs() >= 10.0),
    );
    // The same 10 in every row is as likely an interval.
    let varies = fractions > 0 || numbers.iter().any(|number| number != first);
    let role = if fractions >= tens {
        Role::Scale
    } else {
        Role::Divisor
    };
    (count(is_power_of_ten) * 4 >= numbers.len() * 3 && varies).then_some(role)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scale_is_a_number_a_formula_or_a_register() {
        let read = |text| ScaleCell::parse(text, DecimalMark::SeenNone).ok();
        let formula =
            |scale, offset, unit| Some(ScaleCell::Formula(Linear { scale, offset }, unit));
        assert_eq!(
            read("(raw − 400) · 0.25 → °C"),
            formula(0.25, -100.0, Some("°C"))
        );
        assert_eq!(read("scale(0.1)"), formula(0.1, 0.0, None));
        assert_eq!(read("V * 100"), formula(0.01, 0.0, Some("V")));
        for (text, name) in [
            ("A_SF", "A_SF"),
            ("x*10^A_SF", "A_SF"),
            ("x*Math.pow(10,sf['40085'])", "40085"),
        ] {
            assert_eq!(read(text), Some(ScaleCell::Register(name.into())));
        }
        for text in [
            "x*10^A_SF/2",
            "x*10^-A_SF",
            "mod10k(True)",
            "x >> 8",
            "0.1 or 0.01",
            "0.1 (0.01 since v2)",
            "see note",
        ] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
