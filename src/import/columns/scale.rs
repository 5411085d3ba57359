//! Which columns scale a value, and whether their numbers multiply or divide.

use super::chooser::Chooser;
use super::column::Column;
use crate::import::cells::Row;
use crate::import::notes::Notes;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Kind;
use crate::import::spelling::number::{self, is_power_of_ten};
use crate::import::spelling::range::Range;
use crate::import::spelling::unit::{self, UnitCell};
use crate::source::DecimalMark;

pub fn choose(chooser: &mut Chooser, notes: &mut Notes) -> Result<(), String> {
    for role in [Role::Divisor, Role::Exponent, Role::Formula, Role::Offset] {
        chooser.take_first(role);
    }
    if let Some(&column) = chooser
        .candidates(Role::Scale)
        .first()
        .filter(|_| !chooser.has_any(&[Role::Scale]))
    {
        check_is_no_exponent(chooser, column)?;
        take_by_direction(chooser, column, Role::Scale, notes)?;
    }
    // The weaker kinds of column count only where nothing else scales.
    if has_steps_in_units(chooser) {
        return Ok(());
    }
    for role in [Role::Resolution, Role::Decimals] {
        if !chooser.has_any(&Role::SCALING) {
            chooser.take_first(role);
        }
    }
    match chooser.candidates(Role::Gain).first() {
        Some(&column)
            if !chooser.has_any(&Role::SCALING)
                && !column.mostly(|value| value.contains(['%', '±'])) =>
        {
            check_is_no_exponent(chooser, column)?;
            check_is_no_tolerance(chooser, column)?;
            take_by_direction(chooser, column, Role::Resolution, notes)
        }
        _ => Ok(()),
    }
}

pub fn has_steps_in_units(chooser: &Chooser) -> bool {
    let has_step = |value: &str| {
        UnitCell::parse(value, DecimalMark::Either)
            .is_ok_and(|cell| cell.step.is_some_and(|step| step != 1.0))
    };
    chooser
        .chosen(Role::Unit)
        .is_some_and(|units| units.count(has_step) * 8 > units.values().count())
}

/// The cells that are a bare number, which `1/10` is not.
fn factors<'a>(column: Column<'a>) -> impl Iterator<Item = (&'a Row, f64)> {
    column.cells().filter_map(
        |(row, text)| match number::factor(text, DecimalMark::Either) {
            Ok((factor, "")) if !factor.is_fraction => Some((row, factor.value)),
            _ => None,
        },
    )
}

/// A column of small whole numbers, some of them negative, may hold powers of ten.
fn check_is_no_exponent(chooser: &mut Chooser, column: Column) -> Result<(), String> {
    let has = |test: fn(f64) -> bool| factors(column).any(|(_, factor)| test(factor));
    let on_fine_units = |test: fn(f64) -> bool| {
        let is_fine = |row| {
            chooser
                .cell(row, Role::Unit)
                .is_some_and(unit::is_counted_in_fractions)
        };
        factors(column)
            .filter(|&(row, factor)| test(factor) && is_fine(row))
            .count()
    };
    let has_zero = has(|n| n == 0.0);
    let (doubt, roles) = if has(|n| n.fract() != 0.0 || n.abs() >= 10.0) {
        return Ok(());
    } else if has(|n| n < -1.0) || (has_zero && has(|n| n < 0.0)) || on_fine_units(|n| n < 0.0) > 1
    {
        (
            "could be a power of ten or a multiplier",
            &["exponent", "scale"][..],
        )
    } else if (has_zero && has(|n| n > 1.0)) || on_fine_units(|n| n > 1.0) > 0 {
        (
            "could count decimals, or be a power of ten or a multiplier",
            &["decimals", "exponent", "scale"][..],
        )
    } else {
        return Ok(());
    };
    let mut rows: Vec<(&Row, f64)> = factors(column).collect();
    rows.sort_by_key(|(_, factor)| matches!(factor, 0.0 | 1.0));
    chooser.doubt(
        column,
        &rows.into_iter().map(|(row, _)| row).collect::<Vec<_>>(),
        doubt,
        roles,
    )
}

/// An "Accuracy" of 0.5 or 5 is how far a value may be off.
fn check_is_no_tolerance(chooser: &mut Chooser, column: Column) -> Result<(), String> {
    let rows: Vec<&Row> = factors(column).map(|(row, _)| row).collect();
    if factors(column)
        .filter(|(_, factor)| !is_power_of_ten(*factor))
        .count()
        * 8
        <= rows.len()
    {
        return Ok(());
    }
    chooser.doubt(
        column,
        &rows,
        "could be a tolerance, or scale the value",
        &["ignore", "scale", "divisor"],
    )
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Direction {
    Multiplies,
    Divides,
    Disputed,
}

/// `multiplying` is the column's role if its numbers multiply.
fn take_by_direction(
    chooser: &mut Chooser,
    column: Column,
    multiplying: Role,
    notes: &mut Notes,
) -> Result<(), String> {
    let is_gain = multiplying == Role::Resolution;
    let could_divide = |factor: f64| factor.abs() > 1.0 && (is_gain || is_power_of_ten(factor));
    if !factors(column).any(|(_, factor)| could_divide(factor)) {
        chooser.take(multiplying, Some(column));
        return Ok(());
    }
    let (label, number) = (column.label(), column.position + 1);
    let (role, does, flag) = match direction(chooser, column) {
        Some((Direction::Divides, witness)) => (
            Role::Divisor,
            format!(
                "divides the raw value, as the {witness} \
            show"
            ),
            "scale",
        ),
        Some((Direction::Multiplies, witness)) => (
            multiplying,
            format!(
                "multiplies the raw value, as the {witness} \
            show"
            ),
            "divisor",
        ),
        _ => {
            let scaled = factors(column).filter(|(_, factor)| factor.abs() != 1.0);
            let rows: Vec<&Row> = scaled.map(|(row, _)| row).collect();
            let roles = ["divisor", "scale", "decimals", "ignore"];
            chooser.take(multiplying, Some(column));
            return chooser.doubt(
                column,
                &rows,
                "could divide the raw value or multiply it",
                &roles,
            );
        }
    };
    notes.remark(format!(
        "{label} {does} (--column {flag}={number} changes that)"
    ));
    chooser.take(role, Some(column));
    Ok(())
}

/// By the surest kind of evidence that there is, and the name of that kind.
fn direction(chooser: &Chooser, column: Column) -> Option<(Direction, &'static str)> {
    let verdict = |vote: fn(&Chooser, &Row, f64) -> Option<Direction>| {
        let scaled = factors(column).filter(|(_, factor)| factor.abs() != 1.0 && *factor != 0.0);
        let votes = scaled.filter_map(|(row, factor)| vote(chooser, row, factor.abs()));
        majority(&votes.collect::<Vec<_>>())
    };
    [
        (verdict(by_range), "ranges"),
        (verdict(by_unit), "units"),
        (by_spelling(column), "cells"),
    ]
    .into_iter()
    .find_map(|(verdict, witness)| Some((verdict?, witness)))
}

/// A multiplier may be large, but a divisor is seldom small.
fn majority(votes: &[Direction]) -> Option<Direction> {
    let dividing = votes
        .iter()
        .filter(|&&vote| vote == Direction::Divides)
        .count();
    match votes.len() - dividing {
        0 if dividing == 0 => None,
        multiplying if multiplying > dividing => Some(Direction::Multiplies),
        multiplying if multiplying * 10 <= dividing => Some(Direction::Divides),
        _ => Some(Direction::Disputed),
    }
}

/// A range that is the type's own, scaled one way or the other.
fn by_range(chooser: &Chooser, row: &Row, factor: f64) -> Option<Direction> {
    let reach = Range::parse(chooser.cell(row, Role::Range)?, DecimalMark::Either)?.reach();
    let bits = chooser
        .cell(row, Role::Type)
        .map_or(Some(16), |kind| kind.parse::<Kind>().ok()?.bits)?;
    let fills_type = |raw: f64| {
        [bits - 1, bits]
            .iter()
            .any(|&bits| (raw / 2_f64.powi(bits as i32) - 1.0).abs() < 0.01)
    };
    [
        (Direction::Divides, reach * factor),
        (Direction::Multiplies, reach / factor),
    ]
    .into_iter()
    .find_map(|(direction, raw)| fills_type(raw).then_some(direction))
}

fn by_unit(chooser: &Chooser, row: &Row, factor: f64) -> Option<Direction> {
    match chooser.cell(row, Role::Unit)? {
        unit if unit::is_counted_in_fractions(unit) && factor >= 10.0 => Some(Direction::Divides),
        unit if unit::is_counted_in_fractions(unit) && factor < 1.0 => Some(Direction::Multiplies),
        unit => (unit::is_milli(unit) && factor == 10.0).then_some(Direction::Multiplies),
    }
}

/// A column that divides by writing `0.1` or `/10` multiplies by writing `10`, and `×10` says so itself.
fn by_spelling(column: Column) -> Option<Direction> {
    let multiplies = |text: &str| {
        text.starts_with(['×', 'x', '*'])
            || number::factor(text, DecimalMark::Either)
                .is_ok_and(|(factor, _)| factor.value != 0.0 && factor.value.abs() < 1.0)
    };
    column
        .values()
        .any(multiplies)
        .then_some(Direction::Multiplies)
}
