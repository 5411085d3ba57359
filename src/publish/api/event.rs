//! Events as JSON.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::device::{Labels, labels_of, unit_name};
use super::finding::cell_labels;
use super::trip::trip_path;
use crate::store::{self, Change, Clock};

#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Event {
    /// Counts from 1 since the daemon started.
    pub id: u64,
    #[schema(format = DateTime)]
    pub time: String,
    pub device: String,
    /// `device_up`, `device_down`, `alarm_raised`, `alarm_cleared`, `finding_raised`, `finding_cleared`,
    /// `setting_changed`, `firmware_changed` or `command`.
    pub kind: &'static str,
    /// The alarm, finding, setting or command.
    pub name: Option<String>,
    pub labels: Labels,
    /// A setting's number, in `unit`, or the firmware's text.
    pub old: Option<Value>,
    pub new: Option<Value>,
    pub unit: Option<&'static str>,
    /// Why a device is down, a finding in plain sentences, or a command's result.
    pub detail: Option<String>,
    /// The path of the trip record that it began or joined.
    pub trip: Option<String>,
}

impl Event {
    pub fn new(event: &store::Event) -> Self {
        let base = Self {
            id: event.id,
            time: Clock::now().rfc3339(event.at),
            device: event.device.clone(),
            trip: event.trip.as_ref().map(|id| trip_path(&event.device, id)),
            ..Self::default()
        };
        let about = |kind, series, label, base| Self {
            kind,
            labels: labels_of(series),
            name: series.label(label).map(str::to_owned),
            ..base
        };
        match &event.change {
            Change::Up => Self {
                kind: "device_up",
                ..base
            },
            Change::Down { cause } => Self {
                kind: "device_down",
                detail: Some(cause.to_string()),
                ..base
            },
            Change::AlarmRaised(series) => about("alarm_raised", series, "alarm", base),
            Change::AlarmCleared(series) => about("alarm_cleared", series, "alarm", base),
            Change::FindingRaised(finding) => Self {
                detail: Some(finding.detail()),
                ..base.about_finding("finding_raised", finding)
            },
            Change::FindingCleared(finding) => base.about_finding("finding_cleared", finding),
            Change::Setting { series, old, new } => Self {
                old: Some((*old).into()),
                new: Some((*new).into()),
                unit: unit_name(series.unit),
                ..about("setting_changed", series, "setting", base)
            },
            Change::Firmware { old, new } => Self {
                kind: "firmware_changed",
                old: Some(old.as_str().into()),
                new: Some(new.as_str().into()),
                ..base
            },
            Change::Command { name, result } => Self {
                kind: "command",
                name: Some(name.clone()),
                detail: Some((*result).into()),
                ..base
            },
        }
    }

    fn about_finding(self, kind: &'static str, finding: &store::Finding) -> Self {
        let mut labels = cell_labels(finding);
        labels.insert("severity".into(), finding.diagnosed.severity.name().into());
        Self {
            kind,
            name: Some(finding.diagnosed.kind.name().into()),
            labels,
            ..self
        }
    }
}
