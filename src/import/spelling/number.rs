//! The numbers of a register table: factors, fractions, powers of ten and counts.

use super::words::{folded, is_one_of, words};
use crate::import::notes::{Fault, Reason};
use crate::source::{DecimalMark, NumberFault, leading_integer, leading_number};

/// The number that a text starts with, and the rest.
pub fn leading(text: &str, decimal: DecimalMark) -> Result<(f64, &str), Fault> {
    leading_number(text, decimal).map_err(|fault| match fault {
        NumberFault::Unreadable(why) => Reason::Scale.because(why),
        NumberFault::Ambiguous(why) => Fault::Ambiguous(why),
    })
}

/// A multiplier as it was written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Factor {
    pub value: f64,
    /// Written as `/10` or `1/10`, so it means the same under any heading.
    pub is_fraction: bool,
}

/// A multiplier such as `0.1`, `x10`, `/10`, `1/256` or `10^-2`, and the text after it.
pub fn factor(text: &str, decimal: DecimalMark) -> Result<(Factor, &str), Fault> {
    let (number, rest) = if text.starts_with(['/', '÷']) {
        (1.0, text)
    } else {
        leading(
            text.trim_start_matches(['x', 'X', 'х', 'Х', '×', '*', ' ']),
            decimal,
        )?
    };
    let plain = |value| Factor {
        value,
        is_fraction: false,
    };
    if let Some((exponent, rest)) = rest.strip_prefix('^').and_then(leading_integer) {
        return Ok((plain(raised(number, exponent)), rest.trim_start()));
    }
    let below = rest.strip_prefix(['/', '÷']).map(str::trim_start);
    let Some(below) = below.filter(|below| below.starts_with(|c: char| c.is_ascii_digit())) else {
        return Ok((plain(number), rest));
    };
    let (divisor, rest) = leading(below, decimal)?;
    let are_whole = number.fract() == 0.0 && divisor.fract() == 0.0;
    if !are_whole || (number > 1.0 && is_power_of_ten(number) && is_power_of_ten(divisor)) {
        return Err(Reason::Scale.because(format_args!("`{text}` lists two scales")));
    }
    Ok((
        Factor {
            value: number / divisor,
            is_fraction: true,
        },
        rest,
    ))
}

/// One division gives the double nearest to 0.001; repeated multiplication does not.
pub fn raised(base: f64, exponent: i32) -> f64 {
    if exponent < 0 {
        1.0 / base.powi(exponent.saturating_neg())
    } else {
        base.powi(exponent)
    }
}

/// Equal but for the rounding of a few float operations.
pub fn are_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * a.abs().max(b.abs())
}

/// Of either sign, and 1 among them.
pub fn is_power_of_ten(number: f64) -> bool {
    number.is_normal() && are_close(number.abs(), 10_f64.powf(number.abs().log10().round()))
}

/// A cell that is one number, for a rough look at a column.
pub fn plain(text: &str) -> Option<f64> {
    let (number, rest) = leading(text, DecimalMark::Either).ok()?;
    rest.is_empty().then_some(number)
}

fn leading_whole(text: &str) -> Option<(u32, &str)> {
    let (number, rest) = leading(text, DecimalMark::SeenBoth).ok()?;
    (number.fract() == 0.0 && (0.0..=1e6).contains(&number)).then_some((number as u32, rest))
}

/// A count, with or without `.0`.
pub fn whole(text: &str) -> Option<u32> {
    leading_whole(text).and_then(|(number, rest)| rest.is_empty().then_some(number))
}

/// The size of a measure such as the `bytes` of `4 bytes`.
pub fn bits_in(word: &str) -> Option<u32> {
    [
        (1, "bit bits бит бита битное битный 位"),
        (8, "byte bytes octets байт байта 字节"),
        (
            16,
            "word words reg regs register registers registros registres слов регистра регистров 字",
        ),
    ]
    .into_iter()
    .find_map(|(bits, measures)| is_one_of(word, measures).then_some(bits))
}

/// The bits of a length that names its measure, as `2byte` does.
pub fn measured(text: &str) -> Option<u32> {
    let (count, measure) = leading_whole(text)?;
    Some(count * bits_in(&words(measure).concat())?)
}

pub fn yes_or_no(text: &str) -> Option<bool> {
    let text = folded(text.split('(').next().unwrap_or(text)).replace(' ', "");
    let yes = "1 1.0 y yes t true s signed ± ja wahr oui vrai si verdadero да истина сознаком знаковое знаковый 是 有";
    let no = "0 0.0 n no f false u unsigned nein falsch non faux falso нет ложь беззнака беззнаковое беззнаковый 否 无";
    [(true, yes), (false, no)]
        .into_iter()
        .find_map(|(answer, list)| is_one_of(&text, list).then_some(answer))
}

/// `3`, `bit 3`, `D3` or `4-7`, as the lowest bit and the highest.
pub fn bit_field(text: &str) -> Option<(u32, u32)> {
    let number = |part: &str| {
        let lower = part.trim().to_lowercase();
        let digits = lower.trim_start_matches(char::is_alphabetic);
        let is_bit = is_one_of(
            &lower[..lower.len() - digits.len()],
            " bit bits b d бит биты",
        );
        whole(digits.trim()).filter(|_| is_bit)
    };
    let (first, last) = (text.split_once(".."))
        .or_else(|| text.split_once(['-', '–', '~', ':']))
        .unwrap_or((text, text));
    let (first, last) = (number(first)?, number(last)?);
    Some((first.min(last), first.max(last)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slash_divides_only_between_numbers_that_cannot_both_be_scales() {
        let read = |text| {
            factor(text, DecimalMark::Either)
                .ok()
                .map(|(factor, _)| factor.value)
        };
        for (text, value) in [
            ("1/256", 1.0 / 256.0),
            ("/10.0", 0.1),
            ("100/32768", 100.0 / 32768.0),
            ("10^-2", 0.01),
        ] {
            assert_eq!(read(text), Some(value), "{text}");
        }
        for text in ["0.1/0.01", "1/0.1", "10/100", "0.004/0.01"] {
            assert_eq!(read(text), None, "{text}");
        }
    }
}
