//! Formulas such as `(raw - 30000) * 0.1`, as far as they come to a scale and an offset.

use super::token::Token;

/// Words for the register's content that can mean nothing else.
pub const RAW_WORDS: &str = "raw x rohwert 原始值 寄存器值";
/// Words for the register's content, or else for the value that it stands for.
pub const VALUE_WORDS: &str = "value val data reg register reading wert valor значение 数据 读数";
const MOST_TOKENS: usize = 24;

/// `raw * scale + offset`
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Linear {
    pub scale: f64,
    pub offset: f64,
}

impl Linear {
    pub const RAW: Self = Self::scaled(1.0);

    pub const fn scaled(scale: f64) -> Self {
        Self { scale, offset: 0.0 }
    }

    fn constant(offset: f64) -> Self {
        Self { scale: 0.0, offset }
    }

    pub fn of(self, raw: f64) -> f64 {
        raw * self.scale + self.offset
    }

    pub fn times(self, factor: f64) -> Self {
        Self {
            scale: self.scale * factor,
            offset: self.offset * factor,
        }
    }

    fn as_constant(self) -> Option<f64> {
        (self.scale == 0.0).then_some(self.offset)
    }
}

/// The longest formula that the tokens start with, and how many it takes.
pub fn leading(tokens: &[Token]) -> Option<(Linear, usize)> {
    let tokens = &tokens[..tokens.len().min(MOST_TOKENS)];
    let (linear, rest) = sum(tokens)?;
    let is_usable = linear.scale.is_normal() && linear.offset.is_finite();
    is_usable.then_some((linear, tokens.len() - rest.len()))
}

/// A sum with a number in the place of the raw value, as in `(30080 - 30000) * 0.1`, and that number.
pub fn worked(tokens: &[Token]) -> Option<(Linear, f64, usize)> {
    let position = tokens
        .iter()
        .take(3)
        .position(|token| !token.is_mark("("))?;
    let raw = tokens[position].number().filter(|raw| raw.fract() == 0.0)?;
    let mut with_raw: Vec<Token> = tokens.iter().take(MOST_TOKENS).cloned().collect();
    with_raw[position] = Token::Word {
        folded: "raw".into(),
        written: "raw",
    };
    let (linear, used) = leading(&with_raw)?;
    (used > position + 1).then_some((linear, raw, used))
}

type Parsed<'t, 'a> = Option<(Linear, &'t [Token<'a>])>;

fn sum<'t, 'a>(tokens: &'t [Token<'a>]) -> Parsed<'t, 'a> {
    let (mut total, mut rest) = product(tokens)?;
    while let [Token::Mark(sign @ ('+' | '-')), tail @ ..] = rest
        && let Some((term, tail)) = product(tail)
    {
        let term = term.times(if *sign == '-' { -1.0 } else { 1.0 });
        total = Linear {
            scale: total.scale + term.scale,
            offset: total.offset + term.offset,
        };
        rest = tail;
    }
    Some((total, rest))
}

fn product<'t, 'a>(tokens: &'t [Token<'a>]) -> Parsed<'t, 'a> {
    let (mut total, mut rest) = operand(tokens)?;
    while let [sign, tail @ ..] = rest
        && (sign.is_mark("*/") || sign.is("x"))
        && let Some((factor, tail)) = operand(tail)
    {
        total = match (total.as_constant(), factor.as_constant()) {
            (_, Some(divisor)) if sign.is_mark("/") => total.times(1.0 / divisor),
            (_, Some(number)) => total.times(number),
            (Some(number), None) if !sign.is_mark("/") => factor.times(number),
            _ => return None,
        };
        rest = tail;
    }
    Some((total, rest))
}

fn operand<'t, 'a>(tokens: &'t [Token<'a>]) -> Parsed<'t, 'a> {
    match tokens {
        [Token::Mark('-'), rest @ ..] => {
            operand(rest).map(|(value, rest)| (value.times(-1.0), rest))
        }
        [Token::Mark('('), rest @ ..] => match sum(rest)? {
            (inner, [Token::Mark(')'), rest @ ..]) => Some((inner, rest)),
            _ => None,
        },
        [Token::Number(base), Token::Mark('^'), rest @ ..] => {
            let (exponent, rest) = operand(rest)?;
            Some((Linear::constant(base.powf(exponent.as_constant()?)), rest))
        }
        [Token::Number(number), rest @ ..] => Some((Linear::constant(*number), rest)),
        [first, second, rest @ ..] if first.is("raw register") && second.is(VALUE_WORDS) => {
            Some((Linear::RAW, rest))
        }
        [word, rest @ ..] if word.is(RAW_WORDS) || word.is(VALUE_WORDS) => {
            Some((Linear::RAW, rest))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::super::token::tokens;
    use super::*;

    #[test]
    fn a_formula_is_read_as_far_as_it_is_linear() {
        for (text, expected) in [
            ("(raw − 1000) / 4 → A", Some((0.25, -250.0, 7))),
            ("0.5 * x - 40", Some((0.5, -40.0, 5))),
            ("-x*10^2", Some((-100.0, 0.0, 6))),
            ("x * 10^sf", Some((1.0, 0.0, 1))),
            ("x * x", None),
            ("1 / x", None),
            ("x / 0", None),
            ("3 + 4", None),
        ] {
            let read =
                leading(&tokens(text)).map(|(linear, used)| (linear.scale, linear.offset, used));
            assert_eq!(read, expected, "{text}");
        }
    }
}
