//! The lowest, mean and highest that a device states are in order, and are like its cells.

use super::cells::Cells;
use super::{Check, Strength, Subject, Verdict};
use crate::codec::BaseUnit::{self, Celsius, Volts};
use crate::plausibility::values::{Value, Values};

/// How far they may be out of order, since a device works them out at different times.
const SLACK_VOLTS: f64 = 0.1;
const SLACK_CELSIUS: f64 = 3.0;
/// Shares of a cell's voltage. A bank's master may state the extremes of all its packs.
const FITS: f64 = 0.02;
const TOLERABLE: f64 = 0.3;

pub fn all(values: &Values, cells: Option<&Cells>) -> Vec<Check> {
    let volts = stated(values, "cell_voltage", Volts);
    let mut checks = in_order(&volts, SLACK_VOLTS);
    checks.extend(in_order(
        &stated(values, "cell_temperature", Celsius),
        SLACK_CELSIUS,
    ));
    if let Some(cells) = cells.filter(|cells| cells.highest.value != 0.0) {
        checks.extend(volts.iter().filter_map(|value| among_cells(value, cells)));
    }
    checks
}

/// From lowest to highest. A 0 is left out: it is what a device sends for one that it does not work out.
fn stated<'a>(values: &'a Values<'a>, quantity: &str, unit: BaseUnit) -> Vec<&'a Value<'a>> {
    let find = |end: &str| {
        let own = values.one(&format!("{quantity}_{end}"), unit);
        own.or_else(|| values.one(&format!("reported_{quantity}_{end}"), unit))
    };
    let found = ["min", "mean", "max"].into_iter().filter_map(find);
    found.filter(|value| value.value != 0.0).collect()
}

fn in_order(stated: &[&Value], slack: f64) -> Vec<Check> {
    let check = |(low, high): (&&Value, &&Value)| {
        let excess = (low.value - high.value).max(0.0);
        let verdict = Verdict::of(excess, 0.0, slack + low.step.max(high.step));
        let check = Check::new(
            Subject::InOrder(low.point, high.point),
            Strength::Loose,
            verdict,
        );
        let check = check.blaming(&[low, high], || format!("{low}, but {high}"));
        low.is_of_same_moment(high).then_some(check)
    };
    stated
        .iter()
        .zip(stated.iter().skip(1))
        .filter_map(check)
        .collect()
}

fn among_cells(stated: &Value, cells: &Cells) -> Option<Check> {
    let (lowest, highest) = (cells.lowest, cells.highest);
    let is_min = stated.series.name.ends_with("_min");
    // Cells that are not fitted pull only the lowest down.
    let floor = if is_min { lowest.value } else { cells.mean };
    let error = (floor - stated.value)
        .max(stated.value - highest.value)
        .max(0.0);
    let (size, slack) = (highest.value.abs(), stated.step + highest.step);
    let verdict = Verdict::of(error, FITS * size + slack, TOLERABLE * size + slack);
    let check = Check::new(Subject::AmongCells(stated.point), Strength::Narrow, verdict);
    let check = check.blaming(&[stated, highest], || {
        format!(
            "{stated}, but the cells are from {} to {}",
            lowest.amount(),
            highest.amount()
        )
    });
    stated.is_of_same_moment(highest).then_some(check)
}
