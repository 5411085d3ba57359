//! What a log may leave unsaid, and the flags can say.

use std::str::FromStr;

use clap::ValueEnum;
use encoding_rs::Encoding;

use crate::codec::{BaseUnit, Unit};
use crate::source::DecimalMark;

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub columns: Vec<ColumnChoice>,
    pub units: Vec<UnitChoice>,
    pub date_order: Option<DateOrder>,
    pub backward_time: Option<BackwardTime>,
    pub newest_first: bool,
    pub invert_current: bool,
    pub decimal: Option<DecimalMark>,
    pub encoding: Option<&'static Encoding>,
}

impl Options {
    pub fn unit(&self, role: Role) -> Option<Unit> {
        let choice = self.units.iter().rfind(|choice| choice.role == role)?;
        Some(choice.unit)
    }

    pub fn names_columns_of(&self, role: Role) -> bool {
        self.columns.iter().any(|choice| choice.role == role)
    }
}

/// What a column holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Role {
    #[value(alias = "date")]
    Time,
    Current,
    Voltage,
    #[value(alias = "cells")]
    Cell,
    Temperature,
    /// State of charge.
    Soc,
    /// The charge left.
    Remaining,
    Ignore,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Current => "current",
            Self::Voltage => "voltage",
            Self::Cell => "cell",
            Self::Temperature => "temperature",
            Self::Soc => "soc",
            Self::Remaining => "remaining",
            Self::Ignore => "ignore",
        }
    }

    pub fn base_unit(self) -> BaseUnit {
        match self {
            Self::Time => BaseUnit::Seconds,
            Self::Current => BaseUnit::Amperes,
            Self::Voltage | Self::Cell => BaseUnit::Volts,
            Self::Temperature => BaseUnit::Celsius,
            Self::Soc => BaseUnit::Ratio,
            Self::Remaining => BaseUnit::AmpereHours,
            Self::Ignore => BaseUnit::None,
        }
    }

    /// The role before the `=` of a flag's value, and the rest.
    fn split_from<'a>(text: &'a str, example: &str) -> Result<(Self, &'a str), String> {
        let (name, rest) = text
            .split_once('=')
            .filter(|(_, rest)| !rest.trim().is_empty())
            .ok_or_else(|| format!("write it as in {example}"))?;
        let role = Self::from_str(name.trim(), true).map_err(|_| {
            let known: Vec<_> = Self::value_variants().iter().map(|r| r.name()).collect();
            format!("unknown role `{name}`; the roles are {}", known.join(", "))
        })?;
        Ok((role, rest.trim()))
    }
}

/// `--column ROLE=HEADING`
#[derive(Debug, Clone)]
pub struct ColumnChoice {
    pub role: Role,
    /// A heading, in which one `*` stands for any text; or a column's number from 1, or a range of them.
    pub pattern: String,
}

impl ColumnChoice {
    pub fn matches(&self, heading: &str, index: usize) -> bool {
        let (first, last) =
            (self.pattern.split_once('-')).unwrap_or((&self.pattern, &self.pattern));
        if let (Ok(first), Ok(last)) = (first.parse::<usize>(), last.parse()) {
            return (first..=last).contains(&(index + 1));
        }
        let (pattern, heading) = (self.pattern.to_lowercase(), heading.to_lowercase());
        match pattern.split_once('*') {
            Some((start, end)) => {
                (heading.strip_prefix(start)).is_some_and(|rest| rest.ends_with(end))
            }
            None => pattern == heading,
        }
    }
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, pattern) = Role::split_from(text, "current=Shunt")?;
        let pattern = pattern.to_owned();
        Ok(Self { role, pattern })
    }
}

/// `--unit ROLE=UNIT`
#[derive(Debug, Clone)]
pub struct UnitChoice {
    pub role: Role,
    pub unit: Unit,
}

impl FromStr for UnitChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, written) = Role::split_from(text, "cell=mV or current=0.1A")?;
        let unit = parse_unit(written)?;
        if unit.base != role.base_unit() {
            return Err(format!("`{written}` is not a unit of {}", role.name()));
        }
        Ok(Self { role, unit })
    }
}

/// A unit with or without a factor, such as `mV` or `0.1A`.
pub fn parse_unit(text: &str) -> Result<Unit, String> {
    let name = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.' || c == ',');
    let factor = match &text[..text.len() - name.len()] {
        "" => Some(1.0),
        digits => digits.replace(',', ".").parse().ok(),
    };
    let factor = factor
        .filter(|factor| (1e-9..=1e9).contains(factor))
        .ok_or_else(|| format!("`{text}` is not a unit"))?;
    let unit = Unit::parse(name)?;
    Ok(Unit {
        factor: unit.factor * factor,
        ..unit
    })
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum DateOrder {
    /// 31/01/24
    #[value(alias = "dmy")]
    DayFirst,
    /// 01/31/24
    #[value(alias = "mdy")]
    MonthFirst,
    /// 24/01/31
    #[value(alias = "ymd")]
    YearFirst,
}

impl DateOrder {
    pub fn name(self) -> &'static str {
        match self {
            Self::DayFirst => "day-first",
            Self::MonthFirst => "month-first",
            Self::YearFirst => "year-first",
        }
    }
}

/// What to do with a row that is dated before the one above it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum BackwardTime {
    /// Leave out rows until the time has caught up
    Skip,
    /// The clock was set back: count on from the row before
    Continue,
}
