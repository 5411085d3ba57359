//! Trends across a restart. A saved step keeps its date, whatever the clock says as it is restored.

use std::collections::BTreeMap;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::{NO_MEANS, STEPS, Step, Trends};
use crate::store::{Catalog, Clock};

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedTrends {
    /// Their numbers, which count from 1970.
    steps: Vec<i32>,
    /// By the series' keys.
    series: BTreeMap<String, SavedTrend>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct SavedTrend {
    /// One for each of the `steps`.
    means: Vec<Option<f32>>,
    /// So that the last step can go on after a short stop.
    readings_in_last_step: u32,
}

fn keys(catalog: &Catalog) -> impl Iterator<Item = (usize, String)> {
    let columns = catalog.trended.iter().enumerate();
    columns.filter_map(|(column, trended)| Some((column, catalog.series(trended.index)?.key())))
}

impl Trends {
    pub fn save(&self, catalog: &Catalog, clock: Clock) -> SavedTrends {
        let mut steps: Vec<_> = self.restored_steps().collect();
        let correction = self.correction(clock);
        steps.extend(self.own_steps().map(|step| step.moved_by(correction)));
        let trend = |column: usize| {
            let mean = |step: &Step| Some(step.means[column]).filter(|mean| mean.is_finite());
            SavedTrend {
                means: steps.iter().map(mean).collect(),
                readings_in_last_step: self.open.map_or(0, |open| open.counts[column]),
            }
        };
        SavedTrends {
            steps: steps.iter().map(|step| step.number).collect(),
            series: (keys(catalog).map(|(column, key)| (key, trend(column)))).collect(),
        }
    }

    pub fn restore(&mut self, saved: &SavedTrends, catalog: &Catalog, now: Instant, clock: Clock) {
        let trend = |(column, key)| Some((column, saved.series.get(&key)?));
        let trends: Vec<_> = keys(catalog).filter_map(trend).collect();
        let step = |(index, &number): (usize, &i32)| {
            let mut means = NO_MEANS;
            for &(column, trend) in &trends {
                means[column] = trend
                    .means
                    .get(index)
                    .copied()
                    .flatten()
                    .unwrap_or(f32::NAN);
            }
            Step { number, means }
        };
        let mut newest_first = saved.steps.iter().enumerate().rev().map(step).peekable();

        let present = self.number_at(now) + self.correction(clock);
        let goes_on = |last: &Step| last.number == present && self.open.is_none();
        if let Some(last) = newest_first.next_if(goes_on) {
            let open = self.step_at(now);
            for &(column, trend) in trends.iter().filter(|(at, _)| last.means[*at].is_finite()) {
                open.counts[column] = trend.readings_in_last_step.max(1);
                open.sums[column] = f64::from(last.means[column]) * f64::from(open.counts[column]);
            }
        }
        for step in newest_first.take(STEPS - self.finished.len()) {
            self.finished.push_front(step.into());
            self.restored += 1;
        }
    }
}
