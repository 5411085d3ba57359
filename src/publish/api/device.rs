//! Devices, their points and their alarms as JSON.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::Finding;
use crate::codec::BaseUnit;
use crate::map::Series;
use crate::store::{self, Clock, DeviceState, SUMMARY, Site};

pub type Labels = BTreeMap<String, String>;

pub fn labels_of(series: &Series) -> Labels {
    series
        .labels
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_string()))
        .collect()
}

pub fn unit_name(unit: BaseUnit) -> Option<&'static str> {
    (unit != BaseUnit::None).then(|| unit.suffix())
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Device {
    pub name: String,
    pub map: String,
    /// The map's title.
    pub title: String,
    pub bus: String,
    pub unit: u8,
    pub up: bool,
    /// What to check, in plain words. A device that is up may have one too.
    pub error: Option<String>,
    pub bank: Option<String>,
    pub labels: Labels,
    pub interval_seconds: f64,
    #[schema(format = DateTime)]
    pub last_success: Option<String>,
    /// Those of `model`, `serial` and `firmware` that the device has told.
    pub info: Labels,
    /// The main points that the device has, by name; null unless good.
    pub summary: BTreeMap<String, Option<f64>>,
    /// Whether every alarm has a good reading, so that none active means none; null if the map has no alarms.
    pub alarms_read: Option<bool>,
    /// The voltage protection limits, such as `cell_undervoltage`, whose headroom is negative.
    pub voltage_limits_passed: Vec<String>,
    /// What the diagnosis says of it, the worst first.
    pub findings: Vec<Finding>,
    /// The commands that the config allows.
    pub commands: Vec<String>,
    /// Left out of the list of devices.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub points: Option<Vec<Point>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Quality {
    Good,
    /// It was good, and its device or request has since failed.
    Stale,
    /// It has not been read, or the device says that there is no such reading.
    Missing,
    /// The device refuses the request for it.
    Unsupported,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Point {
    pub name: String,
    pub labels: Labels,
    /// In `unit`, and null unless `quality` is good. A text's is 1.
    pub value: Option<f64>,
    /// The base unit, as in the metric's name.
    pub unit: Option<&'static str>,
    pub quality: Quality,
    /// When the device last sent it.
    #[schema(format = DateTime)]
    pub time: Option<String>,
    pub metric: String,
    /// Worked out by cellbus, not sent by the device.
    pub derived: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub text: Option<String>,
    /// The maker's own term.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
}

impl From<store::Quality> for Quality {
    fn from(quality: store::Quality) -> Self {
        use store::Quality::{Absent, Good, Stale, UnknownCode, Unread, Unsupported};
        match quality {
            Good => Self::Good,
            Stale => Self::Stale,
            Unread | Absent | UnknownCode => Self::Missing,
            Unsupported => Self::Unsupported,
        }
    }
}

impl Point {
    fn new(
        device: &store::Device,
        state: &DeviceState,
        index: usize,
        series: &Series,
        clock: Clock,
    ) -> Self {
        let reading = state.readings[index];
        let text = reading.value().and(state.texts.by_point.get(&index));
        Self {
            name: series.name.to_string(),
            labels: labels_of(series),
            // Adding zero turns -0 into 0.
            value: reading.value().map(|value| value + 0.0),
            unit: unit_name(series.unit),
            quality: reading.quality.into(),
            time: reading.at.map(|at| clock.rfc3339(at)),
            metric: series.metric(),
            derived: device.catalog.is_derived(index),
            text: text.cloned(),
            description: series.description.as_deref().map(str::to_owned),
        }
    }
}

impl Device {
    pub fn brief(device: &store::Device) -> Self {
        let state = device.state().clone();
        Self::without_points(device, &state, Clock::now())
    }

    pub fn whole(device: &store::Device) -> Self {
        let state = device.state().clone();
        let clock = Clock::now();
        let point = |(index, series)| Point::new(device, &state, index, series, clock);
        Self {
            points: Some(device.catalog.all().map(point).collect()),
            ..Self::without_points(device, &state, clock)
        }
    }

    fn without_points(device: &store::Device, state: &DeviceState, clock: Clock) -> Self {
        let settings = device.settings();
        let finding = |finding| Finding::new(&settings.name, finding, clock);
        Self {
            name: settings.name.clone(),
            map: settings.map_name.clone(),
            title: device.config.map.title.clone(),
            bus: device.bus.clone(),
            unit: settings.unit,
            up: state.up,
            error: state.error.as_deref().map(str::to_owned),
            bank: settings.bank.clone(),
            labels: settings.labels.clone(),
            interval_seconds: settings.interval.as_secs_f64(),
            last_success: state.last_success.map(|at| clock.rfc3339(at)),
            info: info(state),
            summary: summary(device, state),
            alarms_read: alarms_read(device, state),
            voltage_limits_passed: voltage_limits_passed(device, state),
            findings: state.findings.iter().map(finding).collect(),
            commands: settings.allow_commands.clone(),
            points: None,
        }
    }
}

fn info(state: &DeviceState) -> Labels {
    ["model", "serial", "firmware"]
        .into_iter()
        .zip(state.texts.identity.iter().flatten())
        .filter(|(_, text)| !text.is_empty())
        .map(|(name, text)| (name.to_owned(), text.clone()))
        .collect()
}

fn summary(device: &store::Device, state: &DeviceState) -> BTreeMap<String, Option<f64>> {
    let mut summary = BTreeMap::new();
    for (name, unit) in SUMMARY {
        if let Some(index) = device.catalog.find(name, unit) {
            summary.insert(name.to_owned(), state.readings[index].value());
        }
    }
    summary
}

/// A count of active alarms has a value only while they are complete.
fn alarms_read(device: &store::Device, state: &DeviceState) -> Option<bool> {
    let mut counts = device
        .catalog
        .all()
        .filter(|(_, series)| series.is("alarms_active", BaseUnit::None))
        .peekable();
    counts.peek()?;
    Some(counts.all(|(index, _)| state.readings[index].value().is_some()))
}

fn voltage_limits_passed(device: &store::Device, state: &DeviceState) -> Vec<String> {
    let mut passed = Vec::new();
    for (index, series) in device.catalog.all() {
        if series.is("headroom", BaseUnit::Volts)
            && let Some(headroom) = state.readings[index].value()
            && headroom < 0.0
            && let Some(limit) = series.label("limit")
        {
            passed.push(limit.to_owned());
        }
    }
    passed
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Alarm {
    pub device: String,
    pub alarm: String,
    /// `info`, `warning`, `protection` or `fault`.
    pub severity: &'static str,
    /// All the labels of its series, such as `cell`.
    pub labels: Labels,
    pub description: Option<String>,
    /// When cellbus first saw it.
    #[schema(format = DateTime)]
    pub since: String,
}

impl Alarm {
    /// The worst first.
    pub fn active(site: &Site) -> Vec<Self> {
        let clock = Clock::now();
        let mut active = Vec::new();
        for device in &site.devices {
            let state = device.state();
            for (&index, &since) in &state.alarms_since {
                if state.readings[index].value().is_some()
                    && let Some(series) = device.catalog.series(index)
                {
                    active.push((&**device, series, since));
                }
            }
        }
        active.sort_by_key(|(_, series, _)| Reverse(series.severity()));
        let alarm = |(device, series, since): (&store::Device, &Series, _)| Self {
            device: device.name().to_owned(),
            alarm: series.label("alarm").unwrap_or_default().to_owned(),
            severity: series.severity().name(),
            labels: labels_of(series),
            description: series.description.as_deref().map(str::to_owned),
            since: clock.rfc3339(since),
        };
        active.into_iter().map(alarm).collect()
    }
}
