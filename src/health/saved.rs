//! What a device's health keeps across a restart. Everything goes by name, so that a map may change.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Deserializer, Serialize};

use super::diagnosed::Diagnosed;
use super::findings::Published;
use super::timeline::Timeline;
use super::{Health, flow};
use crate::diagnosis::{Kind, Learnt};
use crate::map::Series;
use crate::store::trends::SavedTrends;
use crate::store::{Clock, DeviceState, lock};

/// Beyond it, a time on the timeline would lose its milliseconds.
const LAST_SECOND: f64 = 1e11;

/// Series are named by [`Series::key`], and times are seconds on the device's timeline.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedHealth {
    /// When it was saved.
    seconds: f64,
    totals: flow::SavedTotals,
    alarms_raised: BTreeMap<String, u64>,
    active_alarms_since: BTreeMap<String, f64>,
    setting_changes: u64,
    /// The cells that `learnt` is about, in its order.
    cells: Vec<String>,
    #[serde(deserialize_with = "learnt_if_understood")]
    learnt: Option<Learnt>,
    trends: SavedTrends,
}

/// The counters are worth keeping even if another release's diagnosis is not understood.
fn learnt_if_understood<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Learnt>, D::Error> {
    let learnt = serde_json::from_value(serde_json::Value::deserialize(from)?);
    let warn =
        |error: &_| tracing::warn!("a saved diagnosis is not understood, and starts anew: {error}");
    Ok(learnt.inspect_err(warn).unwrap_or_default())
}

impl Health {
    fn cell_keys(&self) -> Vec<String> {
        let series = |&cell: &usize| self.formulas.catalog.series(cell);
        let cells = self.formulas.wiring.cells.iter();
        cells.filter_map(series).map(Series::key).collect()
    }

    pub fn save(&self, alarms_since: &BTreeMap<usize, Instant>, now: Instant) -> SavedHealth {
        let catalog = &*self.formulas.catalog;
        let named =
            |(&point, &since)| Some((catalog.series(point)?.key(), self.timeline.seconds(since)));
        SavedHealth {
            seconds: self.timeline.seconds(now),
            totals: self.totals.save(),
            alarms_raised: self.formulas.alarms.save(&self.raised, catalog),
            active_alarms_since: alarms_since.iter().filter_map(named).collect(),
            setting_changes: self.last_known.setting_changes,
            cells: self.cell_keys(),
            learnt: Some(self.diagnosed.diagnosis.learnt()),
            trends: lock(&self.trends.trends).save(catalog, Clock::now()),
        }
    }

    /// No counter goes down, if the device has been polled meanwhile. Gives the alarms that were active.
    pub fn restore(
        &mut self,
        mut saved: SavedHealth,
        downtime: Duration,
        now: Instant,
    ) -> BTreeMap<usize, Instant> {
        let formulas = self.formulas.clone();
        let catalog = &*formulas.catalog;
        self.totals.restore(&saved.totals);
        (formulas.alarms).restore(&mut self.raised, &saved.alarms_raised, catalog);
        let changes = &mut self.last_known.setting_changes;
        *changes = saved.setting_changes.max(*changes);
        lock(&self.trends.trends).restore(&saved.trends, catalog, now, Clock::now());

        let seconds = saved.seconds.clamp(0.0, LAST_SECOND) + downtime.as_secs_f64();
        let timeline = Timeline::new(now, seconds);
        if let Some(learnt) = saved.learnt.take_if(|_| saved.cells == self.cell_keys()) {
            self.restore_diagnosis(learnt, timeline);
        }
        let alarms = catalog.map.series().filter(|(_, series)| series.is_alarm());
        let active = |(point, series): (usize, &Series)| {
            let since = saved.active_alarms_since.get(&series.key())?;
            Some((point, timeline.instant(since.clamp(0.0, seconds))))
        };
        alarms.filter_map(active).collect()
    }

    fn restore_diagnosis(&mut self, learnt: Learnt, timeline: Timeline) {
        // A fault that this run has already found must not vanish.
        let mut found = self.findings.list.iter();
        if found.any(|finding| finding.diagnosed.kind != Kind::TooLittleData) {
            return;
        }
        let formulas = &*self.formulas;
        self.timeline = timeline;
        self.diagnosed = Diagnosed::new(&formulas.wiring);
        self.diagnosed.diagnosis.restore(learnt);
        // Its findings were reported when they were raised.
        let cells = (&*formulas.catalog.map, &formulas.wiring.cells[..]);
        self.findings = Published::default();
        (self.findings).update(&self.diagnosed.diagnosis, cells, &timeline, &mut drop);
    }

    /// Takes back all that may have been restored, while it is not known to be this device's.
    pub fn withhold_restored(&self, state: &mut DeviceState) {
        self.withhold_learnt(state);
        self.formulas.alarms.withhold_counts(&mut state.readings);
        self.formulas.settings.withhold_count(&mut state.readings);
        state.trends = None;
    }
}
