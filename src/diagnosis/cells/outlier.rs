//! When one cell stands out from the others.

use crate::diagnosis::statistics::median;

/// In standard deviations of the others.
const LEAST_DEVIATIONS: f64 = 4.0;
/// Links and modules set whole groups of cells apart, so an outlier must also be well past the next few.
const LEAST_LEAD: f64 = 1.6;
/// Turns a median distance into the standard deviation of a normal distribution.
const NORMAL: f64 = 1.4826;

/// How a quantity is spread over the cells. Faults make it larger.
#[derive(Debug, Clone, Copy)]
pub struct Spread {
    pub centre: f64,
    pub deviation: f64,
    /// How far above the centre the highest cell is, apart from the few that may be faulty.
    runner_up: f64,
}

impl Spread {
    /// Of those values that are numbers, if they are enough to compare.
    pub fn of(values: impl Iterator<Item = f64>, scratch: &mut Vec<f64>) -> Option<Self> {
        scratch.clear();
        scratch.extend(values.filter(|value| value.is_finite()));
        let cells = scratch.len();
        if cells < super::FEWEST_CELLS {
            return None;
        }
        let centre = median(scratch);
        let may_be_faulty = (cells / 24).max(2).min((cells - 1) / 3);
        let (_, &mut runner_up, _) =
            scratch.select_nth_unstable_by(cells - 1 - may_be_faulty, f64::total_cmp);
        for value in scratch.iter_mut() {
            *value = (*value - centre).abs();
        }
        Some(Self {
            centre,
            deviation: median(scratch) * NORMAL,
            runner_up: runner_up - centre,
        })
    }

    /// How far above the centre a cell must be to stand out.
    pub fn limit(&self) -> f64 {
        (self.deviation * LEAST_DEVIATIONS).max(self.runner_up * LEAST_LEAD)
    }
}

/// By how many times a small pack's limits are wider. Its few cells say little of what is normal: one
/// long link or one odd cell has no like in it, as it would in a large pack.
pub fn allowance(cells: usize) -> f64 {
    (1.0 + (80.0 - cells as f64) / 16.0).clamp(1.0, 4.0)
}
