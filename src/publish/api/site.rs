//! Buses, banks and events as JSON.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::device::{Labels, labels_of, unit_name};
use crate::config::Mode;
use crate::health::bank;
use crate::protocol::{CAUSES, RESULTS};
use crate::publish::clock::Clock;
use crate::publish::summarise_bank;
use crate::store::{self, Change, Site};

#[derive(Debug, Serialize, ToSchema)]
pub struct Bus {
    pub name: String,
    pub port: String,
    /// `poll` or `listen`.
    pub mode: &'static str,
    /// Such as `19200 8N1`.
    pub line: Option<String>,
    pub connected: bool,
    /// Why the port will not open.
    pub error: Option<String>,
    /// The share of recent time that the bus was in use, from 0 to 1.
    pub utilization: f64,
    pub other_master: bool,
    pub devices: Vec<String>,
    pub devices_up: usize,
    /// Its devices' requests by result, and their failures by cause.
    pub requests: BTreeMap<&'static str, u64>,
    pub failures: BTreeMap<&'static str, u64>,
    pub missed_polls: u64,
    /// Bytes, connections, and what was discarded.
    pub traffic: BTreeMap<&'static str, u64>,
    /// In listen mode, the units that are heard and not in the config.
    pub unconfigured_units: Vec<UnconfiguredUnit>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct UnconfiguredUnit {
    pub unit: u8,
    pub replies: u64,
    #[schema(format = DateTime)]
    pub last_heard: String,
}

impl Bus {
    pub fn all(site: &Site) -> Vec<Self> {
        let mut buses: Vec<_> = site
            .buses
            .iter()
            .map(|bus| Self::without_devices(bus))
            .collect();
        let numbers: BTreeMap<_, _> = site
            .buses
            .iter()
            .enumerate()
            .map(|(index, bus)| (&bus.settings.name, index))
            .collect();
        for device in &site.devices {
            let Some(bus) = numbers.get(&device.bus).map(|&index| &mut buses[index]) else {
                continue;
            };
            let (up, counts) = {
                let state = device.state();
                (state.up, state.counts)
            };
            bus.devices.push(device.name().to_owned());
            bus.devices_up += usize::from(up);
            bus.missed_polls += counts.missed_polls;
            *bus.requests.entry(RESULTS[0]).or_default() += counts.ok;
            for ((cause, result), count) in CAUSES
                .into_iter()
                .zip(counts.failed)
                .filter(|(_, count)| *count > 0)
            {
                *bus.requests.entry(RESULTS[result]).or_default() += count;
                *bus.failures.entry(cause).or_default() += count;
            }
        }
        buses
    }

    fn without_devices(bus: &store::Bus) -> Self {
        let settings = &bus.settings;
        let state = bus.state().clone();
        let clock = Clock::now();
        let unconfigured = |(&unit, heard): (&u8, &store::UnknownUnit)| UnconfiguredUnit {
            unit,
            replies: heard.replies,
            last_heard: clock.rfc3339(heard.last_heard),
        };
        let traffic = state.traffic;
        Self {
            name: settings.name.clone(),
            port: settings.port.to_string(),
            mode: if settings.mode == Mode::Listen {
                "listen"
            } else {
                "poll"
            },
            line: settings.line.map(|line| line.to_string()),
            connected: state.connected,
            error: state.error.map(|error| error.to_string()),
            utilization: state.utilization,
            other_master: state.other_master,
            devices: Vec::new(),
            devices_up: 0,
            requests: RESULTS.map(|result| (result, 0)).into(),
            failures: BTreeMap::new(),
            missed_polls: 0,
            traffic: BTreeMap::from([
                ("sent_bytes", traffic.sent_bytes),
                ("received_bytes", traffic.received_bytes),
                ("junk_bytes", traffic.junk_bytes),
                ("echoes", traffic.echoes),
                ("late_replies", traffic.late),
                ("foreign_replies", traffic.foreign),
                ("ambiguous_replies", traffic.ambiguous),
                ("other_requests", traffic.other_requests),
                ("resynchronisations", traffic.resynchronisations),
                ("connections", traffic.connections),
            ]),
            unconfigured_units: state.unknown_units.iter().map(unconfigured).collect(),
        }
    }
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Bank {
    pub name: String,
    /// Every member answers.
    pub up: bool,
    pub members: Vec<String>,
    pub members_up: usize,
    /// By the name in `battery_bank_<name>_<unit>`; null while a member is down or lacks it.
    pub values: BTreeMap<&'static str, Option<f64>>,
    pub lowest_cell: Option<BankCell>,
    pub highest_cell: Option<BankCell>,
    pub differing_settings: Vec<DifferingSetting>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct BankCell {
    pub device: String,
    pub cell: Option<u32>,
    pub voltage: f64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct DifferingSetting {
    pub setting: String,
    pub labels: Labels,
    pub unit: Option<&'static str>,
    /// By device.
    pub values: BTreeMap<String, f64>,
}

impl Bank {
    pub fn new(name: &str, members: &[Arc<store::Device>]) -> Self {
        let summary = summarise_bank(members);
        let cell = |bank::Cell {
                        device,
                        cell,
                        voltage,
                    }| BankCell {
            device,
            cell,
            voltage,
        };
        let differing = |bank::Difference { series, values }| DifferingSetting {
            setting: series.setting().unwrap_or_default().to_owned(),
            labels: labels_of(&series),
            unit: unit_name(series.unit),
            values,
        };
        Self {
            name: name.to_owned(),
            up: summary.up,
            members: members
                .iter()
                .map(|member| member.name().to_owned())
                .collect(),
            members_up: summary.members_up,
            values: summary
                .values
                .into_iter()
                .map(|(name, _, value)| (name, value))
                .collect(),
            lowest_cell: summary.lowest_cell.map(cell),
            highest_cell: summary.highest_cell.map(cell),
            differing_settings: summary.differences.into_iter().map(differing).collect(),
        }
    }
}

#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Event {
    /// Counts from 1 since the daemon started.
    pub id: u64,
    #[schema(format = DateTime)]
    pub time: String,
    pub device: String,
    /// `device_up`, `device_down`, `alarm_raised`, `alarm_cleared`, `setting_changed`, `firmware_changed` or `command`.
    pub kind: &'static str,
    /// The alarm, setting or command.
    pub name: Option<String>,
    pub labels: Labels,
    /// A setting's number, in `unit`, or the firmware's text.
    pub old: Option<Value>,
    pub new: Option<Value>,
    pub unit: Option<&'static str>,
    /// Why a device is down, or a command's result.
    pub detail: Option<String>,
}

impl Event {
    pub fn new(event: &store::Event) -> Self {
        let base = Self {
            id: event.id,
            time: Clock::now().rfc3339(event.at),
            device: event.device.clone(),
            ..Self::default()
        };
        let about = |series, label| Self {
            labels: labels_of(series),
            name: series.label(label).map(str::to_owned),
            ..Self::default()
        };
        let (kind, details) = match &event.change {
            Change::Up => ("device_up", Self::default()),
            Change::Down { cause } => (
                "device_down",
                Self {
                    detail: Some(cause.to_string()),
                    ..Self::default()
                },
            ),
            Change::AlarmRaised(series) => ("alarm_raised", about(series, "alarm")),
            Change::AlarmCleared(series) => ("alarm_cleared", about(series, "alarm")),
            Change::Setting { series, old, new } => {
                let old = Some((*old).into());
                let new = Some((*new).into());
                (
                    "setting_changed",
                    Self {
                        old,
                        new,
                        unit: unit_name(series.unit),
                        ..about(series, "setting")
                    },
                )
            }
            Change::Firmware { old, new } => (
                "firmware_changed",
                Self {
                    old: Some(old.as_str().into()),
                    new: Some(new.as_str().into()),
                    ..Self::default()
                },
            ),
            Change::Command { name, result } => (
                "command",
                Self {
                    name: Some(name.clone()),
                    detail: Some((*result).into()),
                    ..Self::default()
                },
            ),
        };
        Self {
            id: base.id,
            time: base.time,
            device: base.device,
            kind,
            ..details
        }
    }
}
