//! Text to [`Expr`], by precedence climbing.

use std::ops::Range;

use super::{Blanks, Expr, Name, Operator, Reference};
use crate::source::suggest;

const MAX_LENGTH: usize = 1000;
const MAX_DEPTH: usize = 32;
const NOT_BINDING: u8 = 3;
const NEGATION_BINDING: u8 = 7;

/// Longer symbols come before their prefixes.
const INFIX: [(&str, Operator, u8); 12] = [
    ("or", Operator::Or, 1),
    ("and", Operator::And, 2),
    ("==", Operator::Equal, 4),
    ("!=", Operator::Unequal, 4),
    ("<=", Operator::LessOrEqual, 4),
    (">=", Operator::GreaterOrEqual, 4),
    ("<", Operator::Less, 4),
    (">", Operator::Greater, 4),
    ("+", Operator::Add, 5),
    ("-", Operator::Subtract, 5),
    ("*", Operator::Multiply, 6),
    ("/", Operator::Divide, 6),
];

type Resolve<'a> = &'a dyn Fn(&str) -> Result<Name, String>;

pub fn parse(text: &str, resolve: Resolve) -> Result<Expr, String> {
    parse_with(text, resolve, None)
}

/// A test of `impossible`, which may also use `blank`.
pub fn parse_test(text: &str, resolve: Resolve, blanks: &Blanks) -> Result<Expr, String> {
    parse_with(text, resolve, Some(blanks))
}

fn parse_with(text: &str, resolve: Resolve, blanks: Option<&Blanks>) -> Result<Expr, String> {
    if text.len() > MAX_LENGTH {
        return Err(format!(
            "the expression is too long; the limit is {MAX_LENGTH} characters"
        ));
    }
    let mut parser = Parser {
        rest: text.trim(),
        resolve,
        blanks,
        depth: 0,
    };
    let expr = parser.expression(0)?;
    if parser.rest.is_empty() {
        Ok(expr)
    } else {
        Err(parser.expected("an operator"))
    }
}

struct Parser<'a> {
    rest: &'a str,
    resolve: Resolve<'a>,
    blanks: Option<&'a Blanks>,
    depth: usize,
}

fn binary(operator: Operator, left: Expr, right: Expr) -> Expr {
    Expr::Binary(operator, Box::new([left, right]))
}

fn is_word_part(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == '.'
}

fn number(word: &str) -> Option<f64> {
    let value = match word.strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16).ok()? as f64,
        None => word.parse().ok()?,
    };
    value.is_finite().then_some(value)
}

impl<'a> Parser<'a> {
    fn expected(&self, what: &str) -> String {
        match self.rest {
            "" => format!("expected {what} at the end of the expression"),
            rest => format!("expected {what} at `{rest}`"),
        }
    }

    fn take(&mut self, symbol: &str) -> bool {
        let Some(after) = self.rest.strip_prefix(symbol) else {
            return false;
        };
        if symbol.ends_with(is_word_part) && after.starts_with(is_word_part) {
            return false;
        }
        self.rest = after.trim_start();
        true
    }

    fn require(&mut self, symbol: &str) -> Result<(), String> {
        if self.take(symbol) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{symbol}`")))
        }
    }

    fn word(&mut self) -> &'a str {
        let end_from = |start: usize| {
            self.rest[start..]
                .find(|c| !is_word_part(c))
                .map_or(self.rest.len(), |at| start + at)
        };
        let mut end = end_from(0);
        let has_exponent = self.rest[..end]
            .strip_suffix(['e', 'E'])
            .is_some_and(|digits| digits.parse::<f64>().is_ok());
        if has_exponent && self.rest[end..].starts_with(['-', '+']) {
            end = end_from(end + 1);
        }
        let (word, rest) = self.rest.split_at(end);
        self.rest = rest.trim_start();
        word
    }

    fn expression(&mut self, weakest: u8) -> Result<Expr, String> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!(
                "the expression nests too deep; the limit is {MAX_DEPTH}"
            ));
        }
        let mut left = self.operand()?;
        while let Some((_, operator, binding)) = INFIX
            .into_iter()
            .find(|(symbol, _, binding)| *binding > weakest && self.take(symbol))
        {
            left = binary(operator, left, self.expression(binding)?);
        }
        self.depth -= 1;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Expr, String> {
        if self.take("not") {
            return Ok(binary(
                Operator::Equal,
                self.expression(NOT_BINDING)?,
                Expr::Constant(0.0),
            ));
        }
        if self.take("-") {
            return Ok(binary(
                Operator::Subtract,
                Expr::Constant(0.0),
                self.expression(NEGATION_BINDING)?,
            ));
        }
        if self.take("(") {
            let [inner] = self.arguments()?;
            return Ok(inner);
        }
        match self.word() {
            "" => Err(self.expected("a number or a name")),
            "true" => Ok(Expr::Constant(1.0)),
            "false" => Ok(Expr::Constant(0.0)),
            word if word.starts_with(|c: char| c.is_ascii_digit() || c == '.') => number(word)
                .map(Expr::Constant)
                .ok_or_else(|| format!("`{word}` is not a number")),
            word if self.take("(") => self.call(word),
            word => match (self.resolve)(word)? {
                Name::Constant(value) => Ok(Expr::Constant(value)),
                Name::CopyNumber => Ok(Expr::CopyNumber),
                Name::RecordNumber => Ok(Expr::RecordNumber),
                Name::Point(target) if target.text => {
                    Err(format!("`{word}` is text; use contains({word}, '...')"))
                }
                Name::Point(target) => Ok(Expr::Point(Reference {
                    target,
                    pick: self.pick()?,
                })),
            },
        }
    }

    fn pick(&mut self) -> Result<Option<Box<Expr>>, String> {
        if !self.take("[") {
            return Ok(None);
        }
        let number = self.expression(0)?;
        self.require("]")?;
        Ok(Some(Box::new(number)))
    }

    fn arguments<const N: usize>(&mut self) -> Result<[Expr; N], String> {
        let mut arguments = [const { Expr::Constant(0.0) }; N];
        for (index, argument) in arguments.iter_mut().enumerate() {
            *argument = self.expression(0)?;
            self.require(if index + 1 == N { ")" } else { "," })?;
        }
        Ok(arguments)
    }

    fn call(&mut self, function: &str) -> Result<Expr, String> {
        let operator = match function {
            "bit" => Operator::Bit,
            "min" => Operator::Min,
            "max" => Operator::Max,
            "abs" => return self.arguments().map(|[inner]| Expr::Abs(Box::new(inner))),
            "if" => return Ok(Expr::If(Box::new(self.arguments()?))),
            "date" => return Ok(Expr::Date(Box::new(self.arguments()?))),
            "pow10" => {
                let [exponent] = self.arguments()?;
                return Ok(binary(Operator::Power, Expr::Constant(10.0), exponent));
            }
            "contains" => return self.contains(),
            "sum" => return self.sum(),
            "blank" => return self.blank(),
            _ => {
                return Err(format!(
                    "unknown function `{function}`; there are bit, abs, min, max, sum, pow10, date, if and contains"
                ));
            }
        };
        Ok(Expr::Binary(operator, Box::new(self.arguments()?)))
    }

    fn sum(&mut self) -> Result<Expr, String> {
        let id = self.word();
        match (self.resolve)(id)? {
            Name::Point(target) if !target.text => self.require(")").map(|()| Expr::Sum(target)),
            _ => Err(format!("`{id}` is not a point that holds a number")),
        }
    }

    fn contains(&mut self) -> Result<Expr, String> {
        let id = self.word();
        let target = match (self.resolve)(id)? {
            Name::Point(target) if target.text => target,
            _ => return Err(format!("`{id}` is not a text point")),
        };
        let reference = Reference {
            target,
            pick: self.pick()?,
        };
        self.require(",")?;
        let part = self
            .quoted()
            .ok_or_else(|| self.expected("a text in quotes"))?;
        self.require(")")?;
        Ok(Expr::Contains(reference, part.to_lowercase()))
    }

    fn quoted(&mut self) -> Option<&'a str> {
        let (text, rest) = ['\'', '"']
            .into_iter()
            .find_map(|quote| self.rest.strip_prefix(quote)?.split_once(quote))?;
        self.rest = rest.trim_start();
        Some(text)
    }

    fn blank(&mut self) -> Result<Expr, String> {
        let blanks = self
            .blanks
            .ok_or("`blank` is only for the tests in `impossible`")?;
        let points = match self.quoted() {
            Some(name) => blanks.blocks.get(name).cloned().ok_or_else(|| {
                let mut known: Vec<_> = blanks.blocks.keys().map(String::as_str).collect();
                known.sort_unstable();
                format!("unknown block `{name}`{}", suggest(name, known))
            })?,
            None => self.copies()?,
        };
        self.require(")")?;
        Ok(Expr::Blank(Box::new(blanks.of(points))))
    }

    /// `id`, or `id, first, last`; no points if the array has no such copies.
    fn copies(&mut self) -> Result<Range<usize>, String> {
        let target = match self.word() {
            "" => return Err(self.expected("an id, or a block's name in quotes")),
            id => match (self.resolve)(id)? {
                Name::Point(target) if !target.text => target,
                _ => return Err(format!("`{id}` is not a point that holds a number")),
            },
        };
        if !self.rest.starts_with(',') {
            return Ok(target.points());
        }
        let first = target.copy(self.bound()?);
        let last = target.copy(self.bound()?);
        match (first, last) {
            (Some(first), Some(last)) => Ok(first..last + 1),
            _ => Ok(0..0),
        }
    }

    fn bound(&mut self) -> Result<usize, String> {
        self.require(",")?;
        let number = self.expression(0)?.constant();
        Ok(number.ok_or("the first and last copy in `blank` cannot depend on a point")? as usize)
    }
}
