//! A row's scale, offset and unit, from whichever columns hold them.

use super::Options;
use super::heading::{Role, is_one_of};
use super::names::words;
use super::notes::{Fault, Notes};
use super::number;
use super::sections::Record;
use crate::codec::{Unit, tidy};
use crate::source::DecimalMark;

#[derive(Debug, Clone, PartialEq)]
pub struct Scaling {
    pub scale: f64,
    pub offset: f64,
    /// As the table spells it, if maps know it.
    pub unit: Option<String>,
    pub unknown_unit: Option<String>,
}

impl Scaling {
    pub const NONE: Self = Self {
        scale: 1.0,
        offset: 0.0,
        unit: None,
        unknown_unit: None,
    };
}

pub struct ScalingRules {
    decimal: DecimalMark,
    offset_before_scale: bool,
}

impl ScalingRules {
    pub fn new(records: &[Record], options: &Options) -> Self {
        let roles = [
            Role::Scale,
            Role::Resolution,
            Role::Divisor,
            Role::Offset,
            Role::Unit,
        ];
        let cells = records
            .iter()
            .flat_map(|record| roles.iter().filter_map(|&role| record.get(role)));
        let decimal = options
            .decimal
            .unwrap_or_else(|| DecimalMark::seen_in(cells));
        Self {
            decimal,
            offset_before_scale: options.offset_before_scale,
        }
    }

    pub fn of(&self, record: &Record, is_float: bool, notes: &mut Notes) -> Result<Scaling, Fault> {
        let (step, unit) = self.unit_cell(record)?;
        let (scale, unit) = self.scale_cells(record, unit, is_float, notes)?;
        if step != 1.0 && scale != 1.0 {
            if step != scale {
                return Err(format!(
                    "its scale is {scale}, but its unit has a scale of its own, {step}"
                )
                .into());
            }
            notes.remark_on(
                record.row,
                "the unit repeats the scale, which is applied once",
            );
        }
        let has_empty_scale =
            record.columns.position(Role::Scale).is_some() && record.get(Role::Scale).is_none();
        if has_empty_scale && step == 1.0 && scale == 1.0 && unit.is_some() && !is_float {
            notes.remark_on(record.row, "no scale is given, so it is 1");
        }
        let scale = if step == 1.0 { scale } else { step };
        if !scale.is_normal() {
            return Err(format!("a scale of {scale} would give no value").into());
        }
        let offset = self.offset(record, scale, unit, notes)?;
        let mut scaling = Scaling {
            scale,
            offset,
            ..Scaling::NONE
        };
        if let Some(unit) = unit {
            let unit = respelled(unit, record);
            match Unit::parse(unit) {
                Ok(_) => scaling.unit = Some(unit.to_owned()),
                Err(_) => scaling.unknown_unit = Some(unit.to_owned()),
            }
        }
        Ok(scaling)
    }

    /// The product of the columns that scale, and the unit that one of them or else `unit` gives.
    fn scale_cells<'a>(
        &self,
        record: &Record<'a>,
        mut unit: Option<&'a str>,
        is_float: bool,
        notes: &mut Notes,
    ) -> Result<(f64, Option<&'a str>), Fault> {
        let mut scale = 1.0;
        for role in [
            Role::Scale,
            Role::Resolution,
            Role::Divisor,
            Role::Exponent,
            Role::Decimals,
        ] {
            let Some(text) = record.get(role) else {
                continue;
            };
            let (number, rest) = self.number(text, role, unit)?;
            if is_float && matches!(role, Role::Resolution | Role::Decimals) {
                unit = unit.or(rest);
                continue;
            }
            unit = rest.or(unit);
            scale *= match role {
                Role::Divisor if !text.starts_with(['/', '÷']) => 1.0 / number,
                Role::Exponent | Role::Decimals if number.fract() != 0.0 => {
                    return Err(
                        format!("the {} `{text}` is not a whole number", role.name()).into(),
                    );
                }
                Role::Exponent => number::raised(10.0, number as i32),
                Role::Decimals => number::raised(10.0, -number as i32),
                _ => number,
            };
            if role == Role::Scale && number >= 10.0 {
                notes.remark_on(
                    record.row,
                    "the scale multiplies the raw value (--column divisor=HEADING divides by it)",
                );
            }
        }
        Ok((scale, unit))
    }

    /// A unit such as `0.1 V` holds a scale.
    fn unit_cell<'a>(&self, record: &Record<'a>) -> Result<(f64, Option<&'a str>), Fault> {
        let Some(text) = record.get(Role::Unit) else {
            return Ok((1.0, None));
        };
        let bracketed = text
            .strip_prefix(['[', '('])
            .and_then(|rest| rest.strip_suffix([']', ')']));
        let text = bracketed.unwrap_or(text).trim_end_matches('.');
        match number::factor(text, self.decimal) {
            Ok((step, rest))
                if rest.starts_with(|c: char| c.is_alphabetic() || "°º℃℉%‰".contains(c)) =>
            {
                Ok((step, Some(per_count(rest))))
            }
            Err(Fault::Ambiguous(why)) => Err(Fault::Ambiguous(why)),
            _ => match text
                .find(['*', '×', '/'])
                .map(|at| (&text[..at], number::factor(&text[at..], self.decimal)))
            {
                // `V*10` and `V/10` are each used for both directions.
                Some((_, Ok(_))) => Err(format!(
                    "the unit `{text}` could multiply or divide; write it as in `0.1 V`"
                )
                .into()),
                _ => Ok((1.0, Some(per_count(text)).filter(|unit| !unit.is_empty()))),
            },
        }
    }

    /// A number, and the unit that follows it in a cell such as `0.1 V`.
    fn number<'a>(
        &self,
        text: &'a str,
        role: Role,
        unit: Option<&str>,
    ) -> Result<(f64, Option<&'a str>), Fault> {
        let unreadable = || Fault::LeftOut(format!("the {} `{text}` is not a number", role.name()));
        let (number, rest) = number::factor(text, self.decimal).map_err(|fault| match fault {
            Fault::LeftOut(_) => unreadable(),
            ambiguous => ambiguous,
        })?;
        let rest = per_count(rest);
        match unit {
            _ if rest.is_empty() => Ok((number, None)),
            Some(unit) if unit == rest => Ok((number, Some(rest))),
            _ => match (Unit::parse(rest), unit.map(Unit::parse)) {
                (Ok(own), Some(Ok(column))) if own.base == column.base => Ok((number, Some(rest))),
                // With no unit beside it, `10%` may be a spreadsheet's way to show 0.1.
                (Ok(_), None) if rest != "%" || role == Role::Resolution => {
                    Ok((number, Some(rest)))
                }
                _ => Err(unreadable()),
            },
        }
    }

    fn offset(
        &self,
        record: &Record,
        scale: f64,
        unit: Option<&str>,
        notes: &mut Notes,
    ) -> Result<f64, Fault> {
        let Some(text) = record.get(Role::Offset) else {
            return Ok(0.0);
        };
        let (offset, own_unit) = self.number(text, Role::Offset, unit)?;
        if own_unit.is_some_and(|own| unit.is_none_or(|unit| Unit::parse(own) != Unit::parse(unit)))
        {
            return Err(format!("the offset `{text}` is not in the unit of the value").into());
        }
        let offset = if self.offset_before_scale {
            tidy(offset * scale, 0.0)
        } else {
            offset
        };
        if !offset.is_finite() {
            return Err(format!("the offset `{text}` is out of range").into());
        }
        if offset != 0.0 && !self.offset_before_scale {
            notes.remark_on(
                record.row,
                "the offset is added after scaling (--offset-before-scale changes that)",
            );
        }
        Ok(offset)
    }
}

/// The `V` of `V/bit`.
fn per_count(unit: &str) -> &str {
    ["/bit", "/LSB", "/lsb", "/бит"]
        .iter()
        .find_map(|ending| unit.strip_suffix(ending))
        .unwrap_or(unit)
        .trim()
}

/// Spellings that makers use and maps do not take.
fn respelled<'a>(unit: &'a str, record: &Record) -> &'a str {
    let is_russian = record
        .get(Role::Name)
        .is_some_and(|name| name.contains(|c| matches!(c, 'а'..='я')));
    match unit {
        // A Latin B stands for the Cyrillic symbol that looks the same.
        "B" if is_russian => "V",
        _ if is_one_of(
            &words(unit).concat(),
            "oc ос degc degreec degreesc degreescelsius градc градс градц",
        ) && Unit::parse(unit).is_err() =>
        {
            "°C"
        }
        _ => unit,
    }
}
