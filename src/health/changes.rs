//! Notices settings and firmware changing, and counts what a scrape might miss.

use std::time::Instant;

use super::{Builder, Output, counter, put};
use crate::codec::BaseUnit;
use crate::map::Map;
use crate::store::{Age, Change, DeviceState, Expiry, Reading, Texts};

/// A map's settings that should hold still, and the series that counts their changes.
pub struct Settings {
    points: Vec<usize>,
    changes: Output,
}

impl Settings {
    pub fn new(builder: &mut Builder) -> Self {
        let mut points = Vec::new();
        for (point, series) in builder.map.series() {
            let is_volatile = builder.map.points[point].form.volatile;
            if series.setting().is_some() && !series.text && !is_volatile {
                points.push(point);
            }
        }
        let changes = if points.is_empty() {
            None
        } else {
            let about =
                "How many settings have changed since cellbus started, or first kept its state"
                    .into();
            builder.derive(counter("setting_changes", BaseUnit::None), &about)
        };
        Self { points, changes }
    }

    pub fn withhold_count(&self, readings: &mut [Reading]) {
        put(readings, self.changes, None);
    }
}

/// What one device last said. It outlasts an outage, so a change made meanwhile is still noticed.
pub struct LastKnown {
    /// NaN until it is known, which takes half the memory of an `Option`.
    settings: Vec<f64>,
    pub setting_changes: u64,
    firmware: String,
}

impl LastKnown {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: vec![f64::NAN; settings.points.len()],
            setting_changes: 0,
            firmware: String::new(),
        }
    }

    pub fn compare_settings(
        &mut self,
        settings: &Settings,
        map: &Map,
        state: &mut DeviceState,
        now: Instant,
        report: &mut dyn FnMut(Change),
    ) {
        for (&point, known) in settings.points.iter().zip(&mut self.settings) {
            let Some(new) = state.readings[point].value() else {
                continue;
            };
            let old = std::mem::replace(known, new);
            if !old.is_nan()
                && old != new
                && let Some(series) = map.points[point].series.clone()
            {
                self.setting_changes = self.setting_changes.saturating_add(1);
                report(Change::Setting { series, old, new });
            }
        }
        let while_up = Age {
            at: Some(now),
            expiry: Expiry::Never,
        };
        let count = state.up.then_some((self.setting_changes as f64, while_up));
        put(&mut state.readings, settings.changes, count);
    }

    pub fn compare_firmware(&mut self, texts: &Texts, report: &mut dyn FnMut(Change)) {
        let Some([_, _, firmware]) = &texts.identity else {
            return;
        };
        if firmware.is_empty() || *firmware == self.firmware {
            return;
        }
        let old = std::mem::replace(&mut self.firmware, firmware.clone());
        if !old.is_empty() {
            let new = firmware.clone();
            report(Change::Firmware { old, new });
        }
    }
}
