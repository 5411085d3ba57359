//! What a row's unit and its columns of scales, divisors and formulas say together.

use super::record::Record;
use super::remarks::Stated;
use crate::codec::{BaseUnit, tidy};
use crate::import::notes::{Fault, Notes, Reason};
use crate::import::spelling::formula::Linear;
use crate::import::spelling::heading::Role;
use crate::import::spelling::number::{self, Factor, are_close};
use crate::import::spelling::scale::{self, ScaleCell};
use crate::import::spelling::unit::{self, UnitCell};
use crate::source::DecimalMark;

pub fn read<'a>(
    record: &Record<'a>,
    is_float: bool,
    decimal: DecimalMark,
    notes: &mut Notes,
) -> Result<Stated<'a>, Fault> {
    let UnitCell { step, unit } = unit_cell(record, decimal)?;
    let mut stated = Stated {
        unit,
        ..Stated::default()
    };
    for role in Role::SCALING.into_iter().chain([Role::Formula]) {
        let is_precision = is_float && matches!(role, Role::Resolution | Role::Decimals);
        if let Some(text) = record.get(role)
            && let Some(linear) = read_cell(record, (role, text), decimal, &mut stated)?
            && !is_precision
        {
            apply(linear, role, &mut stated)?;
        }
    }
    let unless_one = |number: Option<f64>| number.filter(|&number| number != 1.0);
    match (unless_one(step), unless_one(stated.scale)) {
        (Some(step), Some(scale)) if !are_close(step, scale) => {
            let why = format!("its scale is {scale}, but its unit has a scale of its own, {step}");
            return Err(Reason::Contradiction.because(why));
        }
        (Some(_), Some(_)) => notes.remark_on(
            &record.row.place,
            "the unit repeats the scale, which is applied once",
        ),
        (other_step, _) => stated.scale = other_step.or(stated.scale).or(step),
    }
    Ok(stated)
}

fn unit_cell<'a>(record: &Record<'a>, decimal: DecimalMark) -> Result<UnitCell<'a>, Fault> {
    let Some(text) = record.unit else {
        return Ok(UnitCell::EMPTY);
    };
    let cell = UnitCell::parse(text, decimal)?;
    // A bare number beside a column of scales is only shown with the value.
    let is_only_shown =
        cell.step.is_some() && cell.unit.is_none() && record.get(Role::Scale).is_some();
    Ok(if is_only_shown {
        UnitCell {
            step: None,
            unit: Some(text),
        }
    } else {
        cell
    })
}

fn apply(linear: Linear, role: Role, stated: &mut Stated) -> Result<(), Fault> {
    let scale = stated.scale.unwrap_or(1.0);
    if role == Role::Formula && linear != Linear::RAW && scale != 1.0 {
        return Err(Reason::Scale.because("it has both a scale and a formula"));
    }
    stated.scale = Some(scale * linear.scale);
    if linear.offset != 0.0 {
        stated.offset = Some(tidy(linear.offset, 0.0));
    }
    Ok(())
}

/// What one cell does to the raw value. A unit or a register that it names goes into `stated`.
fn read_cell<'a>(
    record: &Record,
    (role, text): (Role, &'a str),
    decimal: DecimalMark,
    stated: &mut Stated<'a>,
) -> Result<Option<Linear>, Fault> {
    if role == Role::Decimals && number::plain(text).is_none() {
        return by_format(text, stated.unit).map(Some);
    }
    let (linear, unit) = match ScaleCell::parse(text, decimal)? {
        ScaleCell::Number(factor) => (Linear::scaled(by_role(factor, role, text)?), None),
        ScaleCell::Formula(linear, unit) => (linear, unit),
        ScaleCell::Unit(unit) => (Linear::RAW, Some(unit)),
        ScaleCell::Register(name) => {
            stated.register = Some(name);
            return Ok(None);
        }
    };
    if unit == Some("%") && stated.unit != unit && could_be_share(record, role, text) {
        return Err(Reason::Scale.because(format_args!(
            "`{text}` could be a share or a step in percent"
        )));
    }
    let is_of_one_kind =
        unit::base(unit) == unit::base(stated.unit) && unit::base(unit) != BaseUnit::None;
    if unit.is_some() && stated.unit.is_some() && unit != stated.unit && !is_of_one_kind {
        return Err(
            Reason::Contradiction.because(format_args!("`{text}` is not in the unit of the value"))
        );
    }
    stated.unit = unit.or(stated.unit);
    Ok(Some(linear))
}

/// `10%` may be a spreadsheet's way to show 0.1.
fn could_be_share(record: &Record, role: Role, text: &str) -> bool {
    let is_where_units_are = record.columns.position(Role::Unit).is_none() && text.contains(' ');
    role != Role::Resolution && text.starts_with(char::is_numeric) && !is_where_units_are
}

/// `FIX2`, or another format such as `ENUM`, which has no decimals unless it is of a measurement.
fn by_format(text: &str, unit: Option<&str>) -> Result<Linear, Fault> {
    let is_whole = matches!(unit::base(unit), BaseUnit::None | BaseUnit::Seconds);
    match scale::decimals(text).or(is_whole.then_some(0)) {
        Some(decimals) => Ok(Linear::scaled(number::raised(10.0, -(decimals as i32)))),
        None => Err(Reason::Scale.because(format_args!(
            "the format `{text}` does not say how many decimals it has"
        ))),
    }
}

fn by_role(factor: Factor, role: Role, text: &str) -> Result<f64, Fault> {
    let number = factor.value;
    Ok(match role {
        _ if factor.is_fraction => number,
        Role::Divisor => 1.0 / number,
        Role::Exponent | Role::Decimals if number.fract() != 0.0 => {
            return Err(Reason::Scale.because(format_args!(
                "the {} `{text}` is not a whole number",
                role.name()
            )));
        }
        Role::Exponent => number::raised(10.0, number as i32),
        Role::Decimals => number::raised(10.0, -number as i32),
        _ => number,
    })
}
