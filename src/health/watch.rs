//! Notices alarms, settings and firmware changing, and counts what a scrape might miss.

use std::collections::BTreeMap;
use std::time::Instant;

use super::{Builder, Output, put};
use crate::codec::BaseUnit;
use crate::map::{Map, Series, Severity};
use crate::store::{Age, Change, DeviceState, Expiry, Quality};

struct Alarm {
    point: usize,
    severity: Severity,
    /// Which of the raise counters is its own.
    counter: usize,
}

pub struct Watched {
    alarms: Vec<Alarm>,
    settings: Vec<usize>,
    active: [Output; 4],
    raised: Vec<Output>,
    setting_changes: Output,
}

impl Watched {
    pub fn new(builder: &mut Builder) -> Self {
        let map = builder.map;
        let counter = |name: &str| Series {
            counter: true,
            ..Series::new(name, BaseUnit::None)
        };
        let mut alarms = Vec::new();
        let mut raised = Vec::new();
        let mut counters = BTreeMap::new();
        let about = "How often the alarm has been raised since cellbus started".into();
        for (point, series) in map.series().filter(|(_, series)| series.is_alarm()) {
            let name = series.label("alarm").unwrap_or_default();
            let severity = series.severity();
            let counter = *counters.entry((name, severity)).or_insert_with(|| {
                let series = counter("alarms_raised")
                    .with_label("alarm", name)
                    .with_label("severity", severity.name());
                raised.push(builder.derive(series, &about));
                raised.len() - 1
            });
            alarms.push(Alarm {
                point,
                severity,
                counter,
            });
        }
        let about = "How many alarms are active".into();
        let active = Severity::ALL.map(|severity| {
            let series = Series::new("alarms_active", BaseUnit::None)
                .with_label("severity", severity.name());
            alarms.first().and_then(|_| builder.derive(series, &about))
        });
        let is_watched = |(point, series): &(usize, &Series)| {
            series.setting().is_some() && !series.text && !map.points[*point].form.volatile
        };
        let settings: Vec<_> = map
            .series()
            .filter(is_watched)
            .map(|(point, _)| point)
            .collect();
        let about = "How many settings have changed since cellbus started".into();
        let setting_changes = settings
            .first()
            .and_then(|_| builder.derive(counter("setting_changes"), &about));
        Self {
            alarms,
            settings,
            active,
            raised,
            setting_changes,
        }
    }
}

/// What was last known. It outlasts an outage, so a change made meanwhile is still noticed.
pub struct Watch {
    raised: Vec<u64>,
    settings: Vec<Option<f64>>,
    setting_changes: u64,
    firmware: String,
}

impl Watch {
    pub fn new(watched: &Watched) -> Self {
        Self {
            raised: vec![0; watched.raised.len()],
            settings: vec![None; watched.settings.len()],
            setting_changes: 0,
            firmware: String::new(),
        }
    }

    /// `before` watched the same series.
    pub fn keep_counts(&mut self, before: Self) {
        self.raised = before.raised;
        self.setting_changes = before.setting_changes;
    }

    pub fn update(
        &mut self,
        watched: &Watched,
        map: &Map,
        state: &mut DeviceState,
        now: Instant,
        report: &mut dyn FnMut(Change),
    ) {
        let DeviceState {
            readings,
            alarms_since,
            texts,
            up,
            ..
        } = state;
        let series = |point: usize| map.points[point].series.clone();
        let mut active = [0_u32; 4];
        let mut is_complete = [true; 4];
        // A count goes with the first alarm of its severity to expire, and all else with the last of any.
        let mut first_expiry = [Expiry::Never; 4];
        let mut last_expiry = None;
        for &Alarm {
            point,
            severity,
            counter,
        } in &watched.alarms
        {
            let reading = readings[point];
            first_expiry[severity as usize] = first_expiry[severity as usize].min(reading.expiry);
            last_expiry = last_expiry.max(reading.value().map(|_| reading.expiry));
            if reading.value().is_some_and(|value| value != 0.0) {
                active[severity as usize] += 1;
                alarms_since.entry(point).or_insert_with(|| {
                    self.raised[counter] += 1;
                    series(point)
                        .map(Change::AlarmRaised)
                        .into_iter()
                        .for_each(&mut *report);
                    reading.at.unwrap_or(now)
                });
            } else if !matches!(reading.quality, Quality::Good | Quality::Absent) {
                is_complete[severity as usize] = false;
            } else if alarms_since.remove(&point).is_some() {
                series(point)
                    .map(Change::AlarmCleared)
                    .into_iter()
                    .for_each(&mut *report);
            }
        }
        let age = last_expiry.map(|expiry| Age {
            at: Some(now),
            expiry,
        });
        for (severity, output) in watched.active.into_iter().enumerate() {
            let age = age
                .filter(|_| is_complete[severity])
                .map(|age| age.until(first_expiry[severity]));
            put(
                readings,
                output,
                age.map(|age| (active[severity].into(), age)),
            );
        }
        for (&output, &count) in watched.raised.iter().zip(&self.raised) {
            put(readings, output, age.map(|age| (count as f64, age)));
        }

        for (&point, known) in watched.settings.iter().zip(&mut self.settings) {
            let Some(new) = readings[point].value() else {
                continue;
            };
            if let Some(old) = known.replace(new).filter(|&old| old != new) {
                self.setting_changes += 1;
                series(point)
                    .map(|series| Change::Setting { series, old, new })
                    .into_iter()
                    .for_each(&mut *report);
            }
        }
        let while_up = Age {
            at: Some(now),
            expiry: Expiry::Never,
        };
        put(
            readings,
            watched.setting_changes,
            up.then_some((self.setting_changes as f64, while_up)),
        );

        if let Some([_, _, new]) = texts
            .identity
            .as_ref()
            .filter(|[_, _, new]| !new.is_empty() && *new != self.firmware)
        {
            let old = std::mem::replace(&mut self.firmware, new.clone());
            if !old.is_empty() {
                report(Change::Firmware {
                    old,
                    new: new.clone(),
                });
            }
        }
    }
}
