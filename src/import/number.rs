//! The numbers of a register table: factors, fractions, powers of ten and counts.

use super::heading::is_one_of;
use super::notes::Fault;
use crate::source::{DecimalMark, NumberFault, leading_integer, leading_number};

fn leading(text: &str, decimal: DecimalMark) -> Result<(f64, &str), Fault> {
    leading_number(text, decimal).map_err(|fault| match fault {
        NumberFault::Unreadable(why) => Fault::LeftOut(why),
        NumberFault::Ambiguous(why) => Fault::Ambiguous(why),
    })
}

/// A multiplier such as `0.1`, `x10`, `/10`, `1/256` or `10^-2`, and the text after it.
pub fn factor(text: &str, decimal: DecimalMark) -> Result<(f64, &str), Fault> {
    if let Some(divisor) = text.strip_prefix(['/', '÷']) {
        return leading(divisor.trim_start(), decimal).map(|(divisor, rest)| (1.0 / divisor, rest));
    }
    let (number, rest) = leading(
        text.trim_start_matches(['x', 'X', 'х', 'Х', '×', '*', ' ']),
        decimal,
    )?;
    if let Some((exponent, rest)) = rest.strip_prefix('^').and_then(leading_integer) {
        return Ok((raised(number, exponent), rest.trim_start()));
    }
    match rest
        .strip_prefix('/')
        .map(str::trim_start)
        .filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
    {
        Some(divisor) => leading(divisor, decimal).map(|(divisor, rest)| (number / divisor, rest)),
        None => Ok((number, rest)),
    }
}

/// One division gives the double nearest to 0.001; repeated multiplication does not.
pub fn raised(base: f64, exponent: i32) -> f64 {
    if exponent < 0 {
        1.0 / base.powi(exponent.saturating_neg())
    } else {
        base.powi(exponent)
    }
}

/// A count, with or without `.0`.
pub fn whole(text: &str) -> Option<u32> {
    let (number, rest) = leading(text, DecimalMark::SeenBoth).ok()?;
    (rest.is_empty() && number.fract() == 0.0 && (0.0..=1e6).contains(&number))
        .then_some(number as u32)
}

pub fn yes_or_no(text: &str) -> Option<bool> {
    let text = text.to_lowercase().replace(' ', "");
    let yes = is_one_of(
        &text,
        "1 1.0 y yes true s signed ± да истина сознаком знаковое знаковый",
    );
    let no = is_one_of(
        &text,
        "0 0.0 n no false u unsigned нет ложь беззнака беззнаковое беззнаковый",
    );
    (yes || no).then_some(yes)
}
