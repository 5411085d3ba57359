//! Each value by itself is within what its name allows or, failing that, its unit and type.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Check, Extent, Strength, Subject, Verdict};
use crate::codec::{BaseUnit, Number};
use crate::map::{Map, Series};
use crate::plausibility::slip::{Scaling, first_copy};
use crate::plausibility::values::{Value, Values, amount};

/// The sizes of float that a measurement may have. With its words swapped, a float's exponent is random.
const FLOATS: RangeInclusive<f64> = 1e-20..=1e15;
const USUAL_FLOATS: RangeInclusive<f64> = 1e-4..=1e9;

const OTHERS_ARE_SOUND: &str =
    "others of that name are in range, so it might be the battery itself, or a sensor";

struct Limits {
    possible: RangeInclusive<f64>,
    usual: RangeInclusive<f64>,
    strength: Strength,
}

fn narrow(possible: RangeInclusive<f64>, usual: RangeInclusive<f64>) -> Option<Limits> {
    Some(Limits {
        possible,
        usual,
        strength: Strength::Narrow,
    })
}

fn loose(possible: RangeInclusive<f64>, usual: RangeInclusive<f64>) -> Option<Limits> {
    Some(Limits {
        possible,
        usual,
        strength: Strength::Loose,
    })
}

fn by_name(series: &Series) -> Option<Limits> {
    use BaseUnit::*;
    let name = series
        .name
        .strip_prefix("reported_")
        .unwrap_or(&series.name);
    let extreme = ["_min", "_mean", "_max"]
        .iter()
        .find_map(|end| name.strip_suffix(end));
    match (extreme.unwrap_or(name), series.unit) {
        // A cell may be a 12 V block, or be driven into reverse.
        ("cell_voltage", Volts) => narrow(-3.0..=20.0, 1.0..=16.0),
        ("voltage", Volts) => loose(-1.0..=2000.0, 5.0..=1000.0),
        ("current", Amperes) => loose(-5000.0..=5000.0, -500.0..=500.0),
        ("power", Watts) => loose(-1e7..=1e7, -5e5..=5e5),
        ("state_of_charge" | "state_of_energy" | "soc", Ratio) => narrow(-0.1..=1.2, 0.0..=1.0),
        ("state_of_health" | "soh", Ratio) => narrow(0.0..=1.5, 0.5..=1.1),
        ("capacity_remaining" | "capacity_full", AmpereHours) => loose(-100.0..=1e5, 0.0..=5000.0),
        ("cycles", None) => loose(0.0..=50_000.0, 0.0..=10_000.0),
        ("temperature" | "cell_temperature", Celsius) => narrow(-60.0..=130.0, -20.0..=60.0),
        ("charge_current_limit", Amperes) => loose(0.0..=1e4, 0.0..=1000.0),
        ("discharge_current_limit", Amperes) => loose(-1e4..=0.0, -1000.0..=0.0),
        _ => Option::None,
    }
}

/// It may be a threshold, a difference, or of the grid.
fn by_unit(unit: BaseUnit) -> Option<Limits> {
    match unit {
        BaseUnit::Volts => loose(-5e4..=5e4, -1000.0..=1000.0),
        BaseUnit::Amperes => loose(-5e4..=5e4, -1000.0..=1000.0),
        BaseUnit::Watts => loose(-1e8..=1e8, -1e6..=1e6),
        BaseUnit::Celsius => narrow(-100.0..=200.0, -20.0..=60.0),
        BaseUnit::Ratio => narrow(-10.0..=10.0, 0.0..=1.0),
        _ => None,
    }
}

/// Why a value cannot be right.
#[derive(Clone, Copy)]
enum Flaw {
    Marker(u64),
    /// It would be a small negative number in a signed type.
    NearTop,
    AbsurdFloat,
    Outside(f64, f64),
}

/// One for each line of the map. `is_flow_confirmed` if the power is voltage times current.
pub fn all(values: &Values, is_flow_confirmed: bool) -> Vec<Check> {
    let form = |value: &Value| Arc::as_ptr(&values.map.points[value.point].form);
    let lines = values.given.chunk_by(|one, other| form(one) == form(other));
    lines
        .filter_map(|copies| line(values.map, copies, is_flow_confirmed))
        .collect()
}

fn line(map: &Map, copies: &[Value], is_flow_confirmed: bool) -> Option<Check> {
    let first = copies.first()?;
    let limits = by_name(first.series).or_else(|| by_unit(first.series.unit));
    let is_confirmed = is_flow_confirmed && matches!(&*first.series.name, "current" | "power");
    let flaws: Vec<_> = (copies.iter())
        .filter_map(|value| Some((value, flaw(map, value, limits.as_ref())?)))
        .filter(|(_, flaw)| !(is_confirmed && matches!(flaw, Flaw::NearTop)))
        .collect();
    let subject = Subject::Range(first_copy(map, first.point));
    let strength = limits
        .as_ref()
        .map_or(Strength::Loose, |limits| limits.strength);
    let Some(&(value, flaw)) = flaws.first() else {
        return Some(Check::new(
            subject,
            strength,
            verdict(copies, limits.as_ref()),
        ));
    };
    let mut check =
        Check::new(subject, strength, Verdict::Fails).blaming(&[value], || match flaws.len() {
            1 => symptom(value, flaw),
            all => format!("{} (and {} more like it)", symptom(value, flaw), all - 1),
        });
    let is_sound = |copy: &Value| {
        is_usual(copy, limits.as_ref())
            && flaws.iter().all(|(flawed, _)| flawed.point != copy.point)
    };
    if copies.iter().any(is_sound) {
        check.extent = Extent::SomeCopies;
        check.hint = Some(OTHERS_ARE_SOUND.into());
    }
    Some(check)
}

fn is_usual(value: &Value, limits: Option<&Limits>) -> bool {
    value.value != 0.0
        && float_size(value).is_none_or(|size| USUAL_FLOATS.contains(&size))
        && limits.is_none_or(|limits| limits.usual.contains(&value.value))
}

/// Of values that are all possible. Zeros say nothing: they are in any scale, and in any unused register.
fn verdict(copies: &[Value], limits: Option<&Limits>) -> Verdict {
    let mut telling = copies.iter().filter(|value| value.value != 0.0).peekable();
    if telling.peek().is_some() && telling.all(|value| is_usual(value, limits)) {
        Verdict::Fits
    } else {
        Verdict::Tolerable
    }
}

fn flaw(map: &Map, value: &Value, limits: Option<&Limits>) -> Option<Flaw> {
    if float_size(value).is_some_and(|size| size != 0.0 && !FLOATS.contains(&size)) {
        return Some(Flaw::AbsurdFloat);
    }
    let possible = &limits?.possible;
    match value.sent {
        Some(sent) if sent.is_marker() => Some(Flaw::Marker(sent.pattern)),
        _ if !possible.contains(&value.value) => {
            Some(Flaw::Outside(*possible.start(), *possible.end()))
        }
        _ => is_near_top(map, value).then_some(Flaw::NearTop),
    }
}

fn float_size(value: &Value) -> Option<f64> {
    let sent = value.sent.filter(|sent| sent.number.is_float())?;
    Some(sent.number.interpret(sent.pattern, None)?.as_f64().abs())
}

fn is_near_top(map: &Map, value: &Value) -> bool {
    let Some(sent) = value.sent else {
        return false;
    };
    // Another point may be a size alone, or a limit; those use more of their range.
    let top_share = if value.series.is_vital() { 4 } else { 16 };
    let is_round_limit = sent.pattern.is_multiple_of(1000) && !value.series.is_vital();
    matches!(sent.number, Number::Unsigned { bytes: 2.. })
        && matches!(value.series.unit, BaseUnit::Amperes | BaseUnit::Watts)
        && sent.pattern > sent.top() - sent.top() / top_share
        && !is_round_limit
        && Scaling::of(&map.points[value.point].form).offset == 0.0
}

fn symptom(value: &Value, flaw: Flaw) -> String {
    let unit = value.series.unit;
    match flaw {
        Flaw::Marker(pattern) => {
            format!("{value}, from {pattern:#X}, the very end of its type's range")
        }
        Flaw::NearTop => format!("{value}, near the top of its unsigned type"),
        Flaw::AbsurdFloat => format!("{value}, which is no measurement"),
        Flaw::Outside(low, high) => format!(
            "{value}, outside {} to {}",
            amount(low, unit),
            amount(high, unit)
        ),
    }
}
