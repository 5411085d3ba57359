//! A battery holds no more than when full, and its state of charge is the share that it holds.

use super::{Check, Strength, Subject, Verdict};
use crate::codec::BaseUnit::{AmpereHours, Ratio};
use crate::plausibility::values::{Value, Values, amount};

/// A new battery may hold more than its rating, which some devices give as the full capacity.
const MOST_OVERFILL: f64 = 0.3;
/// A device may hide a reserve, or correct its state of charge and not its count.
const FITS: f64 = 0.03;
const TOLERABLE: f64 = 0.25;
/// Near empty a factor of ten is a small difference, so this ratio fails too, above a floor.
const MOST_RATIO: f64 = 7.0;
const FLOOR: f64 = 0.12;

/// What remains, and the full capacity. A 0 is a capacity that was never set or learnt.
fn capacities<'a>(values: &'a Values<'a>) -> Option<(&'a Value<'a>, &'a Value<'a>)> {
    let remaining = values.one("capacity_remaining", AmpereHours)?;
    let full = values.one("capacity_full", AmpereHours)?;
    (full.value > 0.0).then_some((remaining, full))
}

pub fn remaining(values: &Values) -> Option<Check> {
    let (remaining, full) = capacities(values)?;
    let excess = (remaining.value / full.value - 1.0).max(0.0);
    let verdict = Verdict::of(excess, FITS, MOST_OVERFILL);
    let check = Check::new(Subject::Remaining, Strength::Narrow, verdict);
    Some(check.blaming(&[remaining, full], || format!("{remaining}, but {full}")))
}

pub fn state_of_charge(values: &Values) -> Option<Check> {
    let (remaining, full) = capacities(values)?;
    let stated = values.one("state_of_charge", Ratio)?;
    if values.are_computed_from_each_other([stated, remaining, full]) {
        return None;
    }
    let share = remaining.value / full.value;
    let (low, high) = (share.min(stated.value), share.max(stated.value));
    let rounding = stated.step + remaining.step / full.value;
    let verdict = match Verdict::of(high - low, FITS * high + rounding, TOLERABLE + rounding) {
        _ if high > FLOOR && low > 0.0 && high > MOST_RATIO * low => Verdict::Fails,
        // A counter may run on past full, while the state of charge stops there.
        Verdict::Fails if low >= 1.0 - FITS && high <= 1.0 + MOST_OVERFILL => Verdict::Tolerable,
        Verdict::Fits if low <= 0.0 => Verdict::Tolerable,
        verdict => verdict,
    };
    let check = Check::new(Subject::StateOfCharge, Strength::Exact, verdict).blaming(
        &[stated, remaining, full],
        || {
            let (held, share) = (
                remaining.amount(),
                amount((share * 1e3).round() / 1e3, Ratio),
            );
            format!(
                "{stated}, but {held} remain of {}, which is {share}",
                full.amount()
            )
        },
    );
    stated.is_of_same_moment(remaining).then_some(check)
}
