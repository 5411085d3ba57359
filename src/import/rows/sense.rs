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
    let is_russian = record
        .label()
        .is_some_and(|name| name.contains(|c| matches!(c, 'а'..='я')));
    match unit::known(text) {
        // A Latin B stands for the Cyrillic symbol that looks the same.
        None if text == "B" && is_russian => Some("V"),
        // A list of codes.
        None if text.contains(['=', ':']) => None,
        None => {
            let shown = shortened(text, 40);
            let remark =
                format!("the unit `{shown}` is unknown or ambiguous, so the value has none");
            notes.remark_on(&record.row.place, remark);
            None
        }
        Some(letter @ ("C" | "c")) => is_celsius(record, stated, notes).then_some(letter),
        Some("K") => meaning_of_k(record, stated),
        known => known,
    }
}

fn speaks_of(record: &Record, unit: &str) -> bool {
    record.texts().any(|text| unit::suits(unit, text))
}

/// A bare `C` may be a current, as a multiple of the capacity.
fn is_celsius(record: &Record, stated: &Stated, notes: &mut Notes) -> bool {
    if speaks_of(record, "C") {
        return true;
    }
    let is_rate = stated.scale.is_some_and(|scale| scale < 0.01)
        || record
            .texts()
            .any(|text| mentions(text, "rate *curr corriente *strom 倍率 电流"));
    let remark = if is_rate {
        "`C` may be a C-rate here, so the value has no unit"
    } else {
        "`C` is taken for \
        degrees Celsius"
    };
    notes.remark_on(&record.row.place, remark);
    !is_rate
}

/// Only a temperature that is still in kelvins is 273 degrees lower.
fn meaning_of_k(record: &Record, stated: &Stated) -> Option<&'static str> {
    let is_converted = stated
        .offset
        .is_some_and(|offset| (-274.0..=-272.0).contains(&offset));
    let is_difference = record
        .texts()
        .any(|text| mentions(text, "diff* *differenz delta hyster* spread rise 差"));
    let is_kilo = !speaks_of(record, "K") && speaks_of(record, "W");
    if is_converted || is_difference {
        Some("°C")
    } else {
        (!is_kilo).then_some("K")
    }
}

pub fn check(record: &Record, scaling: &Scaling, layout: Layout) -> Result<(), Fault> {
    let Scaling { scale, offset, .. } = *scaling;
    if !scale.is_normal() || !offset.is_finite() {
        let why = format!("a scale of {scale} and an offset of {offset} would give no value");
        return Err(Reason::Scale.because(why));
    }
    check_step(scaling, layout)?;
    if layout.class != Class::Integer {
        return Ok(());
    }
    if is_cell_in_whole_volts(record, scaling) {
        return Err(
            Reason::Scale.because("no cell is measured in whole volts, so a scale is missing")
        );
    }
    let reach = scale.abs() * 2_f64.powi(8 * layout.bytes as i32);
    if offset < -reach || (scaling.base() == BaseUnit::Celsius && offset < -300.0) {
        let why =
            "its offset is too large for its values (--offset-before-scale counts it in raw steps)";
        return Err(Reason::Contradiction.because(why));
    }
    Ok(())
}

fn check_step(scaling: &Scaling, layout: Layout) -> Result<(), Fault> {
    let step = scaling.scale.abs();
    let coarsest = if scaling.base() == BaseUnit::Amperes {
        100.0
    } else {
        10.0
    };
    let is_narrow = layout.bits.is_some_and(|(low, high)| high - low < 7);
    if !scaling
        .unit
        .as_deref()
        .is_some_and(unit::is_counted_in_fractions)
    {
        Ok(())
    } else if step >= coarsest {
        let why = format!(
            "steps of {step} are too coarse for its unit (--column divisor=HEADING divides)"
        );
        Err(Reason::Contradiction.because(why))
    } else if is_narrow && step < 1.0 {
        Err(Reason::Contradiction
            .because("its few bits cannot hold a measurement with such a scale"))
    } else {
        Ok(())
    }
}

fn is_cell_in_whole_volts(record: &Record, scaling: &Scaling) -> bool {
    let is_in_volts =
        scaling.unit.as_deref().and_then(unit::parse) == Some(Unit::of(BaseUnit::Volts));
    let is_of_cell = |quantity: Quantity| quantity.terms.contains(&Term::Cell);
    is_in_volts
        && scaling.scale == 1.0
        && scaling.register.is_none()
        && record
            .label()
            .and_then(Quantity::parse)
            .is_some_and(is_of_cell)
}
