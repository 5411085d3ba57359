//! The config: TOML to validated buses and devices.

mod bus;
mod bus_entry;
mod device;
pub mod file;
mod http;
mod maps;
mod mqtt;
mod neighbours;
mod port;
mod replies;
mod share;
mod state;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

pub use bus::{BusSettings, Line, ModbusFraming, Mode, Rs485};
pub use http::{Http, TlsFiles, Token};
pub use maps::{is_map_file, map_source};
pub use mqtt::{Mqtt, MqttTls};
pub use port::Port;

use crate::map::{Map, Protocol, ReplyForm};
use crate::source::{Place, Problem, Source};
use file::ConfigFile;

pub const MAX_BUSES: usize = 10_000;
pub const MAX_DEVICES: usize = 50_000;
pub const MAX_POINTS: usize = 5_000_000;
const MAX_NAME_BYTES: usize = 256;

#[derive(Debug)]
pub struct Config {
    pub http: Http,
    pub mqtt: Option<Mqtt>,
    pub state_directory: Option<PathBuf>,
    pub buses: Vec<Bus>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone)]
pub struct Bus {
    pub settings: Arc<BusSettings>,
    pub devices: Vec<Device>,
    /// Not among the settings, so that a change leaves the port open.
    pub share: Option<SocketAddr>,
}

#[derive(Debug, Clone)]
pub struct Device {
    pub map: Arc<Map>,
    pub settings: DeviceSettings,
    /// Its place in the file, which is the order that devices are listed in.
    pub rank: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub struct DeviceSettings {
    pub name: String,
    /// As the config names it.
    pub map_name: String,
    pub unit: u8,
    pub reply: ReplyForm,
    pub protocol: Protocol,
    pub interval: Duration,
    pub slow_interval: Duration,
    /// Overrides the expiry of its live readings.
    pub max_age: Option<Duration>,
    pub labels: BTreeMap<String, String>,
    pub bank: Option<String>,
    pub whole_bank: bool,
    pub allow_commands: Vec<String>,
    /// Its state holds a snapshot of its bytes. No config sets this, since it allocates at each poll.
    pub keeps_snapshot: bool,
}

impl Device {
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.settings == other.settings && self.map.fingerprint == other.map.fingerprint
    }
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Problem> {
        Self::parse(&Source::read(path)?, path.parent().unwrap_or(Path::new("")))
    }

    /// Paths in the config are relative to `folder`.
    pub fn parse(source: &Source, folder: &Path) -> Result<Self, Problem> {
        if source.text.trim().is_empty() {
            return Err(Problem::new(format_args!(
                "{} is empty; it needs a [[bus]] and a [[device]]",
                source.name
            )));
        }
        Self::validate(&source.parse()?, &source.root(), folder)
    }

    pub fn validate(file: &ConfigFile, root: &Place, folder: &Path) -> Result<Self, Problem> {
        let bus_numbers = number_buses(file, root)?;
        let mut warnings = Vec::new();
        let devices = device::by_bus(file, &bus_numbers, root, folder, &mut warnings)?;
        let buses = buses(file, devices, root, folder, &mut warnings)?;
        let http = http::settings(&file.http, &root.key("http"), folder, &mut warnings)?;
        share::check_ports(&buses, http.listen, root)?;
        let mqtt = file
            .mqtt
            .as_ref()
            .map(|file| mqtt::settings(file, &root.key("mqtt"), folder))
            .transpose()?;
        let state_directory = file
            .state
            .as_ref()
            .map(|file| state::directory(file, &root.key("state"), folder))
            .transpose()?;
        if file.device.is_empty() {
            warnings.push("the config has no [[device]]".into());
        } else if http.command_token.is_none()
            && file
                .device
                .iter()
                .any(|device| !device.allow_commands.is_empty())
        {
            warnings.push(
                "`allow_commands` has no effect without `command_token_file` in [http]".into(),
            );
        }
        Ok(Self {
            http,
            mqtt,
            state_directory,
            buses,
            warnings,
        })
    }

    pub fn devices(&self) -> impl Iterator<Item = &Device> {
        self.buses.iter().flat_map(|bus| &bus.devices)
    }
}

/// Each bus's place in the file, by its name.
fn number_buses<'a>(
    file: &'a ConfigFile,
    root: &Place,
) -> Result<HashMap<&'a str, usize>, Problem> {
    if file.bus.len() > MAX_BUSES {
        return Err(root
            .key("bus")
            .problem(format_args!("too many buses; the limit is {MAX_BUSES}")));
    }
    let mut bus_numbers = HashMap::new();
    for (index, bus) in file.bus.iter().enumerate() {
        let place = root.key("bus").item(index).key("name");
        check_name(&bus.name, &place)?;
        if bus_numbers.insert(bus.name.as_str(), index).is_some() {
            return Err(place.problem(format_args!("duplicate bus name `{}`", bus.name)));
        }
    }
    Ok(bus_numbers)
}

/// `devices` are by bus.
fn buses(
    file: &ConfigFile,
    devices: Vec<Vec<Device>>,
    root: &Place,
    folder: &Path,
    warnings: &mut Vec<String>,
) -> Result<Vec<Bus>, Problem> {
    let mut buses = Vec::new();
    let mut serial_ports = HashMap::new();
    for (index, (bus, devices)) in file.bus.iter().zip(devices).enumerate() {
        let place = root.key("bus").item(index);
        let settings = bus_entry::settings(bus, &devices, &place, folder, warnings)?;
        if let Some(node) = settings.port.device_node()
            && let Some(other) = serial_ports.insert(node, &bus.name)
        {
            return Err(place.key("port").problem(format_args!(
                    "buses `{other}` and `{}` are both on the serial port {}; put their devices on one bus",
                    bus.name, bus.port
                )));
        }
        let share = (bus.share.as_ref())
            .map(|text| share::address(text, &settings, &devices, &place.key("share"), warnings))
            .transpose()?;
        buses.push(Bus {
            share,
            settings: Arc::new(settings),
            devices,
        });
    }
    Ok(buses)
}

fn check_name(name: &str, place: &Place) -> Result<(), Problem> {
    match name.trim() {
        "" | "." | ".." => Err(place.problem("a `name` cannot be empty, `.` or `..`")),
        _ if name.len() > MAX_NAME_BYTES => Err(place.problem(format_args!(
            "the `name` is too long; the limit is {MAX_NAME_BYTES} bytes"
        ))),
        _ => Ok(()),
    }
}

#[cfg(test)]
pub(crate) mod tests;
