//! Buses as JSON.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::config::Mode;
use crate::protocol::RESULTS;
use crate::store::{self, Clock, Site};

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
    /// If other programs may read its devices.
    pub share: Option<Share>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Share {
    /// Where it is served as Modbus TCP.
    pub address: String,
    /// Those that are connected.
    pub clients: usize,
    /// Their requests by result.
    pub requests: BTreeMap<&'static str, u64>,
}

impl Share {
    fn new(share: &store::Share) -> Self {
        let state = *share.state();
        Self {
            address: share.address.to_string(),
            clients: state.clients,
            requests: state.by_result().collect(),
        }
    }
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
            if let Some(&index) = numbers.get(&device.bus) {
                buses[index].add_device(device);
            }
        }
        for share in &site.shares {
            if let Some(&index) = numbers.get(&share.bus) {
                buses[index].share = Some(Share::new(share));
            }
        }
        buses
    }

    fn add_device(&mut self, device: &store::Device) {
        let store::DeviceState { up, counts, .. } = *device.state();
        self.devices.push(device.name().to_owned());
        self.devices_up += usize::from(up);
        self.missed_polls += counts.missed_polls;
        for (result, count) in counts.by_result() {
            *self.requests.entry(result).or_default() += count;
        }
        for (cause, count) in counts.by_cause() {
            *self.failures.entry(cause).or_default() += count;
        }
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
            share: None,
        }
    }
}
