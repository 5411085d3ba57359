//! The things that a remark can say.

use crate::import::spelling::formula::Linear;
use crate::import::spelling::order::Order;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Charging,
    Discharging,
}

/// One thing that a remark says. A unit is spelled as maps take it.
#[derive(Debug, Clone, PartialEq)]
pub enum Claim<'a> {
    /// One raw count is this much.
    Step(f64, Option<&'a str>),
    /// `x10` or `factor 10`, which makers say of both directions.
    Factor(f64),
    Formula(Linear, Option<&'a str>),
    /// The device adds this much, so that a value below zero is sent as one above. It may count raw steps.
    Bias(f64, Option<&'a str>),
    /// `+40` or `T - 40`, which may be an offset, a limit or a model's name.
    PossibleBias(f64),
    Example {
        raw: f64,
        value: f64,
        unit: Option<&'a str>,
    },
    /// In brackets, or after "in".
    Unit(&'a str),
    /// A name that is a unit, or the end of a range. The value itself may have a prefix that this lacks.
    LooseUnit(&'a str),
    Signed,
    /// A range such as `-40 to 85`, which takes a sign or an offset.
    GoesBelowZero,
    Bits(u32),
    Float,
    Text,
    Characters(u32),
    Registers(u32),
    Bcd,
    /// It numbers the register's bits, which then are not all one value.
    Fields,
    /// A raw value such as 0xFFFF with a meaning of its own.
    Marker(u32),
    Order(Order),
    /// It speaks of an order that may not be the usual one.
    OtherOrder,
    /// What a positive current does.
    Positive(Flow),
    /// It speaks of something that maps cannot follow, or does so unclearly.
    Unclear(&'static str),
}

impl Claim<'_> {
    pub fn changes_offset(&self) -> bool {
        matches!(self, Self::Bias(..))
            || matches!(self, Self::Formula(linear, _) if linear.offset != 0.0)
    }

    pub fn changes_scale(&self) -> bool {
        match self {
            Self::Step(step, _) => *step != 1.0,
            // A stray fraction may be part of a version or an IP address.
            Self::Factor(factor) => *factor > 1.0,
            claim => matches!(claim, Self::Formula(..)),
        }
    }
}
