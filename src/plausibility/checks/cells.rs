//! The cells in series add up to the voltage.

use std::collections::BTreeSet;

use super::{Check, Strength, Subject, Verdict};
use crate::codec::BaseUnit::Volts;
use crate::map::Series;
use crate::plausibility::values::{Value, Values, amount};

/// A cell below this is dead or not fitted: no chemistry works there.
const LOWEST_LIVE_VOLTS: f64 = 0.7;
/// Shares of the voltage. The rest is for links, shunts and the error of two converters.
const FITS: f64 = 0.015;
const TOLERABLE: f64 = 0.04;
/// Of strings that no label tells apart. Ten would hide a factor of ten.
const MOST_STRINGS: usize = 9;

pub struct Cells<'a> {
    all: Vec<&'a Value<'a>>,
    pub lowest: &'a Value<'a>,
    pub highest: &'a Value<'a>,
    /// The mean of those that are not 0.
    pub mean: f64,
    sum: f64,
    /// How many are not 0.
    fitted: usize,
}

fn is_cell(series: &Series) -> bool {
    series.is("cell_voltage", Volts)
}

impl<'a> Cells<'a> {
    pub fn of(values: &'a Values<'a>) -> Option<Self> {
        let all: Vec<_> = values.all("cell_voltage", Volts).collect();
        let by_value = |a: &&Value, b: &&Value| a.value.total_cmp(&b.value);
        let sum = all.iter().map(|cell| cell.value).sum();
        let fitted = all.iter().filter(|cell| cell.value != 0.0).count();
        Some(Self {
            lowest: all.iter().copied().min_by(by_value)?,
            highest: all.iter().copied().max_by(by_value)?,
            mean: sum / fitted.max(1) as f64,
            sum,
            fitted,
            all,
        })
    }

    /// How many strings in parallel the labels show.
    fn labelled_strings(&self) -> usize {
        let fitted = self.all.iter().filter(|cell| cell.value != 0.0);
        let strings = fitted.map(|cell| (cell.series.label("tower"), cell.series.label("string")));
        strings.collect::<BTreeSet<_>>().len().max(1)
    }

    /// The first that reads nothing, if some that are left out would make up the voltage.
    fn dead(&self, lacking_volts: f64) -> Option<&Value<'a>> {
        let is_dead = |cell: &&&Value| cell.value < LOWEST_LIVE_VOLTS;
        let most_volts =
            (self.all.iter().filter(is_dead).count() as f64 + 0.5) * self.highest.value;
        let dead = self.all.iter().find(is_dead).copied();
        dead.filter(|_| {
            self.highest.value >= LOWEST_LIVE_VOLTS && (0.0..most_volts).contains(&lacking_volts)
        })
    }
}

/// One cell may be dead. A device whose cells all are has nothing to run on.
pub fn level(cells: &Cells) -> Check {
    let highest = cells.highest;
    let verdict = match highest.value {
        LOWEST_LIVE_VOLTS.. => Verdict::Fits,
        _ if cells.fitted < 2 => Verdict::Tolerable,
        _ => Verdict::Fails,
    };
    Check::new(Subject::CellLevel, Strength::Loose, verdict).blaming(&[highest], || {
        format!(
            "the highest cell is {}, far too low for any battery",
            highest.amount()
        )
    })
}

fn cell_count(values: &Values) -> Option<f64> {
    let count = values.labelled("setting", "cell_count")?.value;
    (count >= 1.0).then_some(count)
}

/// `slack` is what rounding may add.
fn compare(voltage: &Value, expected: f64, slack: f64) -> Verdict {
    let slack = slack + voltage.step;
    let size = expected.abs();
    Verdict::of(
        voltage.value - expected,
        FITS * size + slack,
        TOLERABLE * size + slack,
    )
}

pub fn sum(values: &Values, cells: Option<&Cells>) -> Option<Check> {
    let voltage = values.one("voltage", Volts)?;
    let Some(cells) = cells else {
        return sum_from_mean(values, voltage);
    };
    if !voltage.is_of_same_moment(cells.highest) || (cells.fitted == 0 && voltage.value == 0.0) {
        return None;
    }
    let verdict = sum_verdict(values, cells, voltage);
    let check = Check::new(Subject::CellSum, Strength::Exact, verdict);
    let mut check = check.blaming(&[voltage, cells.highest, cells.lowest], || {
        sum_symptom(cells, voltage)
    });
    check.hint = count_hint(cells, voltage);
    Some(check)
}

fn sum_verdict(values: &Values, cells: &Cells, voltage: &Value) -> Verdict {
    let slack = cells.fitted as f64 * cells.highest.step;
    let with = |more_cells: f64, strings: usize| {
        let strings = strings as f64;
        compare(
            voltage,
            (cells.sum + more_cells * cells.mean) / strings,
            slack / strings,
        )
    };
    let unread = values
        .unread
        .iter()
        .filter(|series| is_cell(series))
        .count() as f64;
    let labelled = cells.labelled_strings();
    let plain = with(unread, labelled).max(with(0.0, 1));
    let in_parallel = (2..=MOST_STRINGS)
        .filter(|&strings| cells.fitted.is_multiple_of(strings) && cells.fitted > strings)
        .map(|strings| with(0.0, strings));
    let in_part = with(cells_not_given(values, cells, voltage), labelled);
    let excuses = in_parallel.chain([in_part]);
    excuses.fold(plain, |best, excuse| {
        best.max(excuse.min(Verdict::Tolerable))
    })
}

/// How many cells may be there besides those with a reading: the device counts more, or withholds some.
fn cells_not_given(values: &Values, cells: &Cells, voltage: &Value) -> f64 {
    let given = cells.all.len() as f64;
    if let Some(count) = cell_count(values) {
        return (count - given).max(0.0);
    }
    let mapped = values
        .map
        .series()
        .filter(|(_, series)| is_cell(series))
        .count() as f64;
    let lacking = ((voltage.value - cells.sum) / cells.mean).round();
    lacking.min(mapped - given).max(0.0)
}

fn sum_symptom(cells: &Cells, voltage: &Value) -> String {
    let strings = match cells.labelled_strings() {
        1 => String::new(),
        strings => format!(" in {strings} strings"),
    };
    let symptom = format!(
        "the cells add up to {}{strings}, but {voltage}",
        amount(cells.sum, Volts)
    );
    match cells.dead(voltage.value - cells.sum) {
        Some(dead) => {
            format!("{symptom}. {dead}: that might be the battery itself, or a loose lead")
        }
        None => symptom,
    }
}

fn count_hint(cells: &Cells, voltage: &Value) -> Option<String> {
    let needed = (voltage.value / cells.mean).round();
    let mapped = cells.all.len();
    let is_whole = (voltage.value / cells.mean - needed).abs() < 0.15;
    let is_other_count = needed > mapped as f64 || (1.0..cells.fitted as f64).contains(&needed);
    (is_whole && is_other_count).then(|| {
        format!("that is the voltage of {needed} such cells, and {mapped} are read: check the `count` of `cell_voltage`")
    })
}

/// For a device that gives no single cells.
fn sum_from_mean(values: &Values, voltage: &Value) -> Option<Check> {
    let (mean, count) = (values.one("cell_voltage_mean", Volts)?, cell_count(values)?);
    let verdict = compare(voltage, mean.value * count, mean.step * count);
    let check =
        Check::new(Subject::CellSum, Strength::Exact, verdict).blaming(&[voltage, mean], || {
            let sum = amount(mean.value * count, Volts);
            format!("{mean}, so {count} cells add up to {sum}, but {voltage}")
        });
    (voltage.is_of_same_moment(mean) && mean.value != 0.0).then_some(check)
}
