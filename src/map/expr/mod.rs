//! The small language of conditions, factors and counts.

mod blank;
mod fold;
mod parse;

use std::ops::Range;

use crate::codec::midnight;
pub use blank::{Blank, Blanks};
pub use fold::Folded;
pub use parse::{parse, parse_test};

/// The points that an `id` stands for: one, or the copies of an array.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Target {
    pub first: usize,
    pub copies: usize,
    pub array: bool,
    pub text: bool,
}

impl Target {
    fn points(self) -> Range<usize> {
        self.first..self.first + self.copies
    }

    /// `number` counts from 1.
    fn copy(self, number: usize) -> Option<usize> {
        (1..=self.copies)
            .contains(&number)
            .then(|| self.first + number - 1)
    }

    /// The point meant when no index is given.
    fn unpicked(self, at: Position) -> Option<usize> {
        self.copy(if self.array { at.copy as usize } else { 1 })
    }
}

/// What a name in an expression means.
pub enum Name {
    Constant(f64),
    CopyNumber,
    RecordNumber,
    Point(Target),
}

/// Which copy of a repeated point an expression is evaluated for; both count from 1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Position {
    pub copy: u32,
    pub record: u32,
}

/// The points' present values, by index in the map.
pub trait Values {
    fn number(&self, point: usize) -> Option<f64>;
    fn text(&self, point: usize) -> Option<&str>;
}

struct NothingRead;

impl Values for NothingRead {
    fn number(&self, _: usize) -> Option<f64> {
        None
    }
    fn text(&self, _: usize) -> Option<&str> {
        None
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Equal,
    Unequal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Bit,
    Min,
    Max,
    Power,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Reference {
    target: Target,
    pick: Option<Box<Expr>>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Expr {
    Constant(f64),
    CopyNumber,
    RecordNumber,
    Point(Reference),
    /// The text is in lower case.
    Contains(Reference, String),
    Blank(Box<Blank>),
    /// Of all the copies.
    Sum(Target),
    Abs(Box<Expr>),
    Binary(Operator, Box<[Expr; 2]>),
    If(Box<[Expr; 3]>),
    /// The year, the month and the day.
    Date(Box<[Expr; 3]>),
}

impl Reference {
    fn point(&self, at: Position, values: &dyn Values) -> Option<usize> {
        match &self.pick {
            Some(pick) => self.target.copy(pick.evaluate(at, values)? as usize),
            None => self.target.unpicked(at),
        }
    }
}

impl Expr {
    pub fn both(first: Option<Self>, second: Option<Self>) -> Option<Self> {
        match (first, second) {
            (Some(first), Some(second)) => {
                Some(Self::Binary(Operator::And, Box::new([first, second])))
            }
            (first, second) => first.or(second),
        }
    }

    /// The value of an expression that names no point.
    pub fn constant(&self) -> Option<f64> {
        self.evaluate(Position::default(), &NothingRead)
    }

    pub fn holds(&self, at: Position, values: &dyn Values) -> Option<bool> {
        self.evaluate(at, values).map(|value| value != 0.0)
    }

    /// `None` is unknown.
    pub fn evaluate(&self, at: Position, values: &dyn Values) -> Option<f64> {
        match self {
            Self::Constant(value) => Some(*value),
            Self::CopyNumber => Some(at.copy.into()),
            Self::RecordNumber => Some(at.record.into()),
            Self::Point(reference) => values.number(reference.point(at, values)?),
            Self::Contains(reference, part) => {
                let text = values.text(reference.point(at, values)?)?;
                Some(contains_ignoring_case(text, part).into())
            }
            Self::Blank(blank) => blank.holds(values).map(f64::from),
            Self::Sum(target) => target.points().map(|point| values.number(point)).sum(),
            Self::Abs(inner) => inner.evaluate(at, values).map(f64::abs),
            Self::If(parts) => {
                parts[if parts[0].holds(at, values)? { 1 } else { 2 }].evaluate(at, values)
            }
            Self::Date(parts) => {
                let [year, month, day] = parts.each_ref().map(|part| part.evaluate(at, values));
                midnight(year?, month?, day?).map(|seconds| seconds as f64)
            }
            Self::Binary(operator @ (Operator::And | Operator::Or), parts) => {
                let decisive = *operator == Operator::Or;
                let left = parts[0].holds(at, values);
                if left == Some(decisive) {
                    return Some(decisive.into());
                }
                let right = parts[1].holds(at, values)?;
                (right == decisive || left.is_some()).then(|| right.into())
            }
            Self::Binary(operator, parts) => operator.apply(
                parts[0].evaluate(at, values)?,
                parts[1].evaluate(at, values)?,
            ),
        }
    }

    /// Calls `found` with each point that the result may depend on.
    pub fn visit_points(&self, at: Position, found: &mut dyn FnMut(usize)) {
        match self {
            Self::Constant(_) | Self::CopyNumber | Self::RecordNumber => {}
            Self::Point(reference) | Self::Contains(reference, _) => {
                if let Some(pick) = &reference.pick {
                    pick.visit_points(at, found);
                }
                for point in reference.candidates(at) {
                    found(point);
                }
            }
            Self::Blank(blank) => {
                for (point, _) in blank.zeros() {
                    found(point);
                }
            }
            Self::Sum(target) => target.points().for_each(found),
            Self::Abs(inner) => inner.visit_points(at, found),
            Self::Binary(_, parts) => {
                for part in parts.iter() {
                    part.visit_points(at, found);
                }
            }
            Self::If(parts) | Self::Date(parts) => {
                for part in parts.iter() {
                    part.visit_points(at, found);
                }
            }
        }
    }
}

/// `part` is in lower case. This runs at every poll, so it does not allocate.
fn contains_ignoring_case(text: &str, part: &str) -> bool {
    text.char_indices().any(|(start, _)| {
        let mut rest = text[start..].chars().flat_map(char::to_lowercase);
        part.chars().all(|wanted| rest.next() == Some(wanted))
    })
}

impl Operator {
    fn apply(self, a: f64, b: f64) -> Option<f64> {
        let value = match self {
            Self::Or => (a != 0.0 || b != 0.0).into(),
            Self::And => (a != 0.0 && b != 0.0).into(),
            Self::Equal => (a == b).into(),
            Self::Unequal => (a != b).into(),
            Self::Less => (a < b).into(),
            Self::LessOrEqual => (a <= b).into(),
            Self::Greater => (a > b).into(),
            Self::GreaterOrEqual => (a >= b).into(),
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Bit if (0.0..64.0).contains(&b) => ((a as i128 >> b as u32) & 1) as f64,
            Self::Bit => return None,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Power => a.powf(b),
        };
        value.is_finite().then_some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `unread` is point 0, `cells` points 1 to 3, `model` point 4.
    struct Sample;

    impl Values for Sample {
        fn number(&self, point: usize) -> Option<f64> {
            (point > 0).then_some(point as f64 * 10.0)
        }
        fn text(&self, _: usize) -> Option<&str> {
            Some("JK_PB2A Шкаф")
        }
    }

    fn value(text: &str) -> Result<Option<f64>, String> {
        let point = |first, copies, text| {
            Ok(Name::Point(Target {
                first,
                copies,
                array: copies > 1,
                text,
            }))
        };
        let expr = parse(text, &|name| match name {
            "unread" => point(0, 1, false),
            "cells" => point(1, 3, false),
            "model" => point(4, 1, true),
            "cell" => Ok(Name::CopyNumber),
            _ => Err(format!("unknown name `{name}`")),
        })?;
        Ok(expr.evaluate(Position { copy: 2, record: 1 }, &Sample))
    }

    #[test]
    fn operators_bind_as_usual() {
        for (text, expected) in [
            ("1 + 2 * 3 - -4 / 2", 9.0),
            ("10 - 3 - 2", 5.0),
            ("not 1 == 2 and 0x10 >= 16", 1.0),
            ("1 or 1 and 0", 1.0),
            ("bit(5, cell) + min(3, 4) + max(3, 4) + abs(-1e1)", 18.0),
            ("pow10(cell) + pow10(-1)", 100.1),
            ("date(2000, cell, 29)", 951_782_400.0),
            ("if(cells == 20, cells[cell + 1], 0)", 30.0),
            ("cells[cells[3] / 10] + cells[cells[cells / 20] / 10]", 40.0),
            (
                "contains(model, 'pb') and contains(model, 'шкаф') and not contains(model, 'BD')",
                1.0,
            ),
        ] {
            assert_eq!(value(text), Ok(Some(expected)), "{text}");
        }
    }

    #[test]
    fn unknown_spreads_unless_the_rest_decides() {
        for text in [
            "unread + 1",
            "unread and 1",
            "0 or unread",
            "not unread",
            "cells[4]",
            "1 / 0",
            "pow10(400)",
            "date(2001, 2, 29)",
            "date(24, 2, 1)",
            "date(2000, 257, 1)",
        ] {
            assert_eq!(value(text), Ok(None), "{text}");
        }
        for text in [
            "cells[unread]",
            "cells[cells[1]]",
            "cells[0 - cells[1]]",
            "cells[cells * 1e300]",
        ] {
            assert_eq!(value(text), Ok(None), "{text}");
        }
        assert_eq!(value("unread and 0"), Ok(Some(0.0)));
        assert_eq!(value("unread or 1"), Ok(Some(1.0)));
    }

    #[test]
    fn mistakes_are_errors() {
        for text in [
            "",
            "1 +",
            "(1",
            "1 2",
            "nope",
            "bit(1)",
            "model + 1",
            "contains(cells, 'a')",
            "1 = 1",
        ] {
            assert!(value(text).is_err(), "{text}");
        }
        assert!(value(&"(".repeat(900)).unwrap_err().contains("deep"));
    }
}
