//! Power is voltage times current, and both are positive while the battery charges.

use super::{Check, Strength, Subject, Verdict};
use crate::codec::BaseUnit::{Amperes, Volts, Watts};
use crate::plausibility::values::{Value, Values, amount};

/// Below these a battery is at rest: a sensor's offset decides the sign, and some devices round to 0.
const RESTING_AMPERES: f64 = 1.0;
const RESTING_WATTS: f64 = 100.0;
/// Shares of the power. A device may filter the two differently, or measure across a converter.
const FITS: f64 = 0.05;
const TOLERABLE: f64 = 0.3;

pub fn power(values: &Values) -> Option<Check> {
    let voltage = values.one("voltage", Volts)?;
    let current = values.one("current", Amperes)?;
    let power = values.one("power", Watts)?;
    if values.are_computed_from_each_other([voltage, current, power]) {
        return None;
    }
    let product = voltage.value * current.value;
    let size = product.abs().max(power.value.abs());
    let rounding = (voltage.value * current.step).abs() + power.step;
    let rest = voltage.value.abs() * RESTING_AMPERES / 2.0;
    let verdict = Verdict::of(
        product - power.value,
        FITS * size + rounding,
        TOLERABLE * size + rounding + rest,
    );
    // Nothing times anything is nothing, which proves no scale.
    let verdict = if size <= 2.0 * rounding {
        Verdict::Tolerable
    } else {
        verdict
    };
    let check = Check::new(Subject::Power, Strength::Exact, verdict).blaming(
        &[current, power, voltage],
        || {
            let (volts, amperes, watts) =
                (voltage.amount(), current.amount(), amount(product, Watts));
            format!(
                "{power}, but voltage times current is {watts} ({volts}, {amperes}){}",
                caveat(power, current)
            )
        },
    );
    (power.is_of_same_moment(current) && power.is_of_same_moment(voltage)).then_some(check)
}

fn caveat(one: &Value, other: &Value) -> &'static str {
    if one.at == other.at {
        ""
    } else {
        ". They came in separate replies, so read again if the load was changing"
    }
}

pub fn directions(values: &Values) -> impl Iterator<Item = Check> {
    let flows = [
        ("current", Amperes, RESTING_AMPERES),
        ("power", Watts, RESTING_WATTS),
    ];
    flows
        .into_iter()
        .filter_map(|(name, unit, resting)| direction(values, values.one(name, unit)?, resting))
}

fn direction(values: &Values, flow: &Value, resting: f64) -> Option<Check> {
    let holds = |name| {
        values
            .labelled("state", name)
            .filter(|state| state.value == 1.0)
    };
    let (state, name, sign) = match (holds("charging"), holds("discharging")) {
        (Some(state), None) => (state, "charging", 1.0),
        (None, Some(state)) => (state, "discharging", -1.0),
        _ => return None,
    };
    let verdict = match flow.value * sign {
        0.0.. => Verdict::Fits,
        against if -against <= resting.max(flow.step) => Verdict::Tolerable,
        _ => Verdict::Fails,
    };
    let check = Check::new(Subject::Direction(flow.point), Strength::Loose, verdict).blaming(
        &[flow],
        || {
            format!(
                "{flow}, but `state` is {name}, and positive means charging{}",
                caveat(flow, state)
            )
        },
    );
    flow.is_of_same_moment(state).then_some(check)
}
