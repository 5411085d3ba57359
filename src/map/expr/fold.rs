//! What can be said of an expression before anything is read.

use super::{Expr, Operator, Position, Reference};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outlook {
    /// It needs a value that no reply can give.
    Never,
    Fixed(f64),
    /// The device decides.
    Open,
}

impl Expr {
    pub fn outlook(&self, at: Position) -> Outlook {
        match self {
            Self::Constant(value) => Outlook::Fixed(*value),
            Self::CopyNumber => Outlook::Fixed(at.copy.into()),
            Self::RecordNumber => Outlook::Fixed(at.record.into()),
            Self::Point(reference) | Self::Contains(reference, _) => {
                open_if(!reference.candidates(at).is_empty())
            }
            Self::Blank(blank) => open_if(blank.zeros().next().is_some()),
            Self::Abs(inner) => match inner.outlook(at) {
                Outlook::Fixed(value) => Outlook::Fixed(value.abs()),
                other => other,
            },
            Self::If(parts) => match parts[0].outlook(at) {
                Outlook::Never => Outlook::Never,
                Outlook::Fixed(test) => parts[if test != 0.0 { 1 } else { 2 }].outlook(at),
                Outlook::Open => open_if(
                    parts[1..]
                        .iter()
                        .any(|part| part.outlook(at) != Outlook::Never),
                ),
            },
            Self::Binary(operator, parts) => {
                operator.outlook(parts[0].outlook(at), parts[1].outlook(at))
            }
        }
    }

    /// How many points it can reach through `blank` and through indexes that the device gives.
    pub fn fan_out(&self) -> usize {
        match self {
            Self::Constant(_) | Self::CopyNumber | Self::RecordNumber => 0,
            Self::Point(reference) | Self::Contains(reference, _) => reference.fan_out(),
            Self::Blank(blank) => blank.points.len(),
            Self::Abs(inner) => inner.fan_out(),
            Self::Binary(_, parts) => parts.iter().map(Self::fan_out).sum(),
            Self::If(parts) => parts.iter().map(Self::fan_out).sum(),
        }
    }

    fn names_a_point(&self) -> bool {
        match self {
            Self::Constant(_) | Self::CopyNumber | Self::RecordNumber => false,
            Self::Point(_) | Self::Contains(..) | Self::Blank(_) => true,
            Self::Abs(inner) => inner.names_a_point(),
            Self::Binary(_, parts) => parts.iter().any(Self::names_a_point),
            Self::If(parts) => parts.iter().any(Self::names_a_point),
        }
    }
}

fn open_if(can_be_known: bool) -> Outlook {
    if can_be_known {
        Outlook::Open
    } else {
        Outlook::Never
    }
}

impl Reference {
    /// The points that it may turn out to mean.
    pub(super) fn candidates(&self, at: Position) -> std::ops::Range<usize> {
        let only = match self.pick.as_ref().map(|pick| pick.outlook(at)) {
            Some(Outlook::Open) => return self.target.points(),
            Some(Outlook::Never) => None,
            Some(Outlook::Fixed(number)) => self.target.copy(number as usize),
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
    fn outlook(self, left: Outlook, right: Outlook) -> Outlook {
        use Outlook::{Fixed, Never, Open};
        let is =
            |truth: bool, side: Outlook| matches!(side, Fixed(value) if (value != 0.0) == truth);
        match (self, left, right) {
            (Self::Or, ..) if is(true, left) || is(true, right) => Fixed(1.0),
            (Self::And, ..) if is(false, left) || is(false, right) => Fixed(0.0),
            (Self::Or, Open, _) | (Self::Or, _, Open) => Open,
            (_, Never, _) | (_, _, Never) => Never,
            (_, Fixed(a), Fixed(b)) => self.apply(a, b).map_or(Never, Fixed),
            // A division by 0, or a bit that no number has.
            (Self::Divide | Self::Bit, Open, Fixed(b)) => open_if(self.apply(0.0, b).is_some()),
            _ => Open,
        }
    }
}
