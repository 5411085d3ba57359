//! Whether a row's unit, scale and offset make sense for what it measures.

use super::entry::{Layout, Scaling};
use super::record::Record;
use super::remarks::Stated;
use crate::codec::{BaseUnit, Unit};
use crate::import::notes::{Fault, Notes, Reason, shortened};
use crate::import::spelling::kind::Class;
use crate::import::spelling::quantity::{Quantity, Term};
use crate::import::spelling::unit;
use crate::import::spelling::words::mentions;

/// The unit as maps take it, unless it is unknown or means something else in this row.
pub fn known_unit<'a>(
    text: &'a str,
    record: &Record,
    stated: &Stated,
    notes: &mut Notes,
) -> Option<&'a str> {
    let place = &record.row.place;
    let is_russian = record
        .label()
        .is_some_and(|name| name.contains(|c| matches!(c, 'а'..='я')));
    match unit::known(text) {
        // A Latin B stands for the Cyrillic symbol that looks the same.
        None if text == "B" && is_russian => Some("V"),
        None if text.contains(['=', ':']) => None,
        None => {
            notes.remark_on(
                place,
                format!(
                    "the unit `{}` is unknown or ambiguous, so the value has none",
                    shortened(text, 40)
                ),
            );
            None
        }
        Some(letter @ ("C" | "c")) if !record.texts().any(|text| unit::suits(letter, text)) => {
            let is_rate = stated.scale.is_some_and(|scale| scale < 0.01)
                || record
                    .texts()
                    .any(|text| mentions(text, "rate *curr corriente *strom 倍率 电流"));
            notes.remark_on(
                place,
                if is_rate {
                    "`C` may be a C-rate here, so the value has no unit"
                } else {
                    "`C` is taken for degrees Celsius"
                },
            );
            (!is_rate).then_some(letter)
        }
        // It has been turned into degrees already.
        Some("K")
            if stated
                .offset
                .is_some_and(|offset| (-274.0..=-272.0).contains(&offset)) =>
        {
            Some("°C")
        }
        // A difference in kelvins is not 273 degrees lower.
        Some("K")
            if record
                .texts()
                .any(|text| mentions(text, "diff* *differenz delta hyster* spread rise 差")) =>
        {
            Some("°C")
        }
        Some("K")
            if !record.texts().any(|text| unit::suits("K", text))
                && record.texts().any(|text| unit::suits("W", text)) =>
        {
            None
        }
        known => known,
    }
}

pub fn check(record: &Record, scaling: &Scaling, layout: Layout) -> Result<(), Fault> {
    let Scaling { scale, offset, .. } = *scaling;
    if !scale.is_normal() || !offset.is_finite() {
        return Err(Reason::Scale.because(format_args!(
            "a scale of {scale} and an offset of {offset} would give no value"
        )));
    }
    let coarsest = if scaling.base() == BaseUnit::Amperes {
        100.0
    } else {
        10.0
    };
    if scaling
        .unit
        .as_deref()
        .is_some_and(unit::is_counted_in_fractions)
        && scale.abs() >= coarsest
    {
        return Err(Reason::Contradiction.because(format_args!(
            "steps of {scale} are too coarse for its unit (--column divisor=HEADING divides)"
        )));
    }
    let is_in_whole_volts = scaling.unit.as_deref().and_then(unit::parse)
        == Some(Unit::of(BaseUnit::Volts))
        && scale == 1.0
        && scaling.register.is_none();
    let is_of_cell = || {
        record
            .label()
            .and_then(Quantity::parse)
            .is_some_and(|quantity| quantity.terms.contains(&Term::Cell))
    };
    if layout.class == Class::Integer && is_in_whole_volts && is_of_cell() {
        return Err(
            Reason::Scale.because("no cell is measured in whole volts, so a scale is missing")
        );
    }
    let is_narrow = layout.bits.is_some_and(|(low, high)| high - low < 7);
    if is_narrow
        && scale.abs() < 1.0
        && scaling
            .unit
            .as_deref()
            .is_some_and(unit::is_counted_in_fractions)
    {
        return Err(Reason::Contradiction
            .because("its few bits cannot hold a measurement with such a scale"));
    }
    let reach = scale.abs() * 2_f64.powi(8 * layout.bytes as i32);
    let is_too_cold = scaling.base() == BaseUnit::Celsius && offset < -300.0;
    if layout.class == Class::Integer && (offset < -reach || is_too_cold) {
        return Err(Reason::Contradiction.because(
            "its offset is too large for its values (--offset-before-scale counts it in raw steps)",
        ));
    }
    Ok(())
}
