//! Constant folding: what can be said of an expression before anything is read.

use super::{Expr, Operator, Position, Reference};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Folded {
    /// It needs a value that no reply can give.
    Undefined,
    Constant(f64),
    /// The device decides.
    Variable,
}

impl Expr {
    pub fn fold(&self, at: Position) -> Folded {
        match self {
            Self::Constant(value) => Folded::Constant(*value),
            Self::CopyNumber => Folded::Constant(at.copy.into()),
            Self::RecordNumber => Folded::Constant(at.record.into()),
            Self::Point(reference) | Self::Contains(reference, _) => {
                variable_if(!reference.candidates(at).is_empty())
            }
            Self::Blank(blank) => variable_if(blank.zeros().next().is_some()),
            Self::Sum(target) => variable_if(target.copies > 0),
            Self::Abs(inner) => match inner.fold(at) {
                Folded::Constant(value) => Folded::Constant(value.abs()),
                other => other,
            },
            Self::If(parts) => match parts[0].fold(at) {
                Folded::Undefined => Folded::Undefined,
                Folded::Constant(test) => parts[if test != 0.0 { 1 } else { 2 }].fold(at),
                Folded::Variable => variable_if(
                    parts[1..]
                        .iter()
                        .any(|part| part.fold(at) != Folded::Undefined),
                ),
            },
            Self::Date(parts) => {
                variable_if(parts.iter().all(|part| part.fold(at) != Folded::Undefined))
            }
            Self::Binary(operator, parts) => operator.fold(parts[0].fold(at), parts[1].fold(at)),
        }
    }

    /// How many points it can reach through `blank`, `sum` and indexes that the device gives.
    pub fn fan_out(&self) -> usize {
        match self {
            Self::Constant(_) | Self::CopyNumber | Self::RecordNumber => 0,
            Self::Point(reference) | Self::Contains(reference, _) => reference.fan_out(),
            Self::Blank(blank) => blank.points.len(),
            Self::Sum(target) => target.copies,
            Self::Abs(inner) => inner.fan_out(),
            Self::Binary(_, parts) => parts.iter().map(Self::fan_out).sum(),
            Self::If(parts) | Self::Date(parts) => parts.iter().map(Self::fan_out).sum(),
        }
    }

    fn names_a_point(&self) -> bool {
        match self {
            Self::Constant(_) | Self::CopyNumber | Self::RecordNumber => false,
            Self::Point(_) | Self::Contains(..) | Self::Blank(_) | Self::Sum(_) => true,
            Self::Abs(inner) => inner.names_a_point(),
            Self::Binary(_, parts) => parts.iter().any(Self::names_a_point),
            Self::If(parts) | Self::Date(parts) => parts.iter().any(Self::names_a_point),
        }
    }
}

fn variable_if(can_be_known: bool) -> Folded {
    if can_be_known {
        Folded::Variable
    } else {
        Folded::Undefined
    }
}

impl Reference {
    /// The points that it may turn out to mean.
    pub(super) fn candidates(&self, at: Position) -> std::ops::Range<usize> {
        let only = match self.pick.as_ref().map(|pick| pick.fold(at)) {
            Some(Folded::Variable) => return self.target.points(),
            Some(Folded::Undefined) => None,
            Some(Folded::Constant(number)) => self.target.copy(number as usize),
            None => self.target.unpicked(at),
        };
        only.map_or(0..0, |point| point..point + 1)
    }

    fn fan_out(&self) -> usize {
        let pick = self.pick.as_ref().filter(|pick| pick.names_a_point());
        pick.map_or(0, |pick| self.target.copies + pick.fan_out())
    }
}

impl Operator {
    fn fold(self, left: Folded, right: Folded) -> Folded {
        use Folded::{Constant, Undefined, Variable};
        let is =
            |truth: bool, side: Folded| matches!(side, Constant(value) if (value != 0.0) == truth);
        match (self, left, right) {
            (Self::Or, ..) if is(true, left) || is(true, right) => Constant(1.0),
            (Self::And, ..) if is(false, left) || is(false, right) => Constant(0.0),
            (Self::Or, Variable, _) | (Self::Or, _, Variable) => Variable,
            (_, Undefined, _) | (_, _, Undefined) => Undefined,
            (_, Constant(a), Constant(b)) => self.apply(a, b).map_or(Undefined, Constant),
            // A division by 0, or a bit that no number has.
            (Self::Divide | Self::Bit, Variable, Constant(b)) => {
                variable_if(self.apply(0.0, b).is_some())
            }
            _ => Variable,
        }
    }
}
