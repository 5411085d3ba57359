//! Which alarms are active, whether that is the whole truth, and how often each has been raised.

use std::collections::BTreeMap;
use std::time::Instant;

use super::{Builder, Output, counter, put};
use crate::codec::BaseUnit;
use crate::map::{Map, Series, Severity};
use crate::store::{Age, Catalog, Change, DeviceState, Expiry, Quality, Reading};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum AlarmState {
    Active,
    /// It reads as 0, or the device says that it has no such alarm.
    Clear,
    Unknown,
}

impl AlarmState {
    fn of(reading: &Reading) -> Self {
        match reading.value() {
            Some(0.0) => Self::Clear,
            Some(_) => Self::Active,
            None if reading.quality == Quality::Absent => Self::Clear,
            None => Self::Unknown,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct SeverityCount {
    active: u32,
    unknown: u32,
    first_expiry: Expiry,
}

/// A device's alarms at one moment.
#[derive(Default)]
struct AlarmCounts {
    by_severity: [SeverityCount; Severity::ALL.len()],
    /// Of the alarms that have a value; `None` if none has.
    last_expiry: Option<Expiry>,
}

impl AlarmCounts {
    fn add(&mut self, severity: Severity, reading: &Reading) -> AlarmState {
        let state = AlarmState::of(reading);
        let count = &mut self.by_severity[severity as usize];
        match state {
            AlarmState::Active => count.active += 1,
            AlarmState::Unknown => count.unknown += 1,
            AlarmState::Clear => {}
        }
        count.first_expiry = count.first_expiry.min(reading.expiry);
        if reading.value().is_some() {
            self.last_expiry = self.last_expiry.max(Some(reading.expiry));
        }
        state
    }

    /// Whether no alarm of this severity can be active unseen. Every publisher goes by this rule.
    fn is_complete(&self, severity: Severity) -> bool {
        self.last_expiry.is_some() && self.by_severity[severity as usize].unknown == 0
    }

    /// Of what rests on the alarms as a whole: it lasts as long as any of them.
    fn age(&self, now: Instant) -> Option<Age> {
        Some(Age {
            at: Some(now),
            expiry: self.last_expiry?,
        })
    }

    /// How many of this severity are active. The number expires with the first of them.
    fn active(&self, severity: Severity, now: Instant) -> Option<(f64, Age)> {
        if !self.is_complete(severity) {
            return None;
        }
        let count = self.by_severity[severity as usize];
        Some((
            count.active.into(),
            self.age(now)?.until(count.first_expiry),
        ))
    }
}

/// The active alarms above `info`, gravest first. `None` if there seem to be none but some are unknown.
pub fn active_problems<'a>(map: &'a Map, readings: &[Reading]) -> Option<Vec<&'a Series>> {
    let mut counts = AlarmCounts::default();
    let mut active = Vec::new();
    for (point, series) in map.series().filter(|(_, series)| series.is_alarm()) {
        let severity = series.severity();
        let state = counts.add(severity, &readings[point]);
        if state == AlarmState::Active && severity > Severity::Info {
            active.push(series);
        }
    }
    let is_complete = Severity::ALL
        .into_iter()
        .all(|severity| severity == Severity::Info || counts.is_complete(severity));
    if active.is_empty() && !is_complete {
        return None;
    }
    active.sort_by_key(|series| std::cmp::Reverse(series.severity()));
    Some(active)
}

struct Alarm {
    point: usize,
    severity: Severity,
    /// Which of the raise counters is its own.
    counter: usize,
}

/// A map's alarms, and the series that count them.
pub(super) struct Alarms {
    alarms: Vec<Alarm>,
    active: [Output; Severity::ALL.len()],
    raised: Vec<Output>,
}

/// How often each alarm of one device has been raised. It outlasts an outage.
pub(super) struct RaiseCounts(Vec<u64>);

impl Alarms {
    pub fn new(builder: &mut Builder) -> Self {
        let map = builder.map;
        let mut alarms = Vec::new();
        let mut raised = Vec::new();
        let mut counters = BTreeMap::new();
        let about =
            "How often the alarm has been raised since cellbus started, or first kept its state"
                .into();
        for (point, series) in map.series().filter(|(_, series)| series.is_alarm()) {
            let name = series.label("alarm").unwrap_or_default();
            let severity = series.severity();
            let counter = *counters.entry((name, severity)).or_insert_with(|| {
                let series = counter("alarms_raised", BaseUnit::None)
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
            if alarms.is_empty() {
                return None;
            }
            let series = Series::new("alarms_active", BaseUnit::None)
                .with_label("severity", severity.name());
            builder.derive(series, &about)
        });
        Self {
            alarms,
            active,
            raised,
        }
    }

    pub fn never_raised(&self) -> RaiseCounts {
        RaiseCounts(vec![0; self.raised.len()])
    }

    fn counter_key(&self, counter: usize, catalog: &Catalog) -> Option<String> {
        Some(catalog.series(self.raised[counter]?)?.key())
    }

    pub fn save(&self, raised: &RaiseCounts, catalog: &Catalog) -> BTreeMap<String, u64> {
        let counted = raised.0.iter().enumerate().filter(|(_, count)| **count > 0);
        let named = |(counter, &count)| Some((self.counter_key(counter, catalog)?, count));
        counted.filter_map(named).collect()
    }

    pub fn restore(
        &self,
        raised: &mut RaiseCounts,
        saved: &BTreeMap<String, u64>,
        catalog: &Catalog,
    ) {
        for (counter, count) in raised.0.iter_mut().enumerate() {
            if let Some(&saved) = self
                .counter_key(counter, catalog)
                .and_then(|key| saved.get(&key))
            {
                *count = saved.max(*count);
            }
        }
    }

    pub fn withhold_counts(&self, readings: &mut [Reading]) {
        for &output in &self.raised {
            put(readings, output, None);
        }
    }

    pub fn update(
        &self,
        RaiseCounts(raised): &mut RaiseCounts,
        map: &Map,
        state: &mut DeviceState,
        now: Instant,
        report: &mut dyn FnMut(Change),
    ) {
        let mut counts = AlarmCounts::default();
        for alarm in &self.alarms {
            let reading = state.readings[alarm.point];
            let was_active = state.alarms_since.contains_key(&alarm.point);
            let change = match counts.add(alarm.severity, &reading) {
                AlarmState::Active if !was_active => {
                    raised[alarm.counter] = raised[alarm.counter].saturating_add(1);
                    state
                        .alarms_since
                        .insert(alarm.point, reading.at.unwrap_or(now));
                    Change::AlarmRaised
                }
                AlarmState::Clear if was_active => {
                    state.alarms_since.remove(&alarm.point);
                    Change::AlarmCleared
                }
                _ => continue,
            };
            if let Some(series) = &map.points[alarm.point].series {
                report(change(series.clone()));
            }
        }
        for (severity, output) in Severity::ALL.into_iter().zip(self.active) {
            put(&mut state.readings, output, counts.active(severity, now));
        }
        let age = counts.age(now);
        for (&output, &count) in self.raised.iter().zip(&*raised) {
            put(
                &mut state.readings,
                output,
                age.map(|age| (count as f64, age)),
            );
        }
    }
}
