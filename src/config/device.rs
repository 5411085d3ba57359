//! `[[device]]` entries to devices.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::file::{ConfigFile, DeviceFile, Units};
use super::maps::{Compiled, Maps};
use super::{Device, DeviceSettings, MAX_DEVICES, MAX_NAME_BYTES, MAX_POINTS, check_name, replies};
use crate::map::{Map, Protocol, ReplyForm, check_label_name};
use crate::source::{Period, Place, Problem, parse_units, suggest};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(2);
const DEFAULT_SLOW_INTERVAL: Duration = Duration::from_secs(60);
const MAX_LABELS: usize = 32;

/// Labels of the series that any device may have, whatever its map.
const SHARED_LABELS: [&str; 12] = [
    "cell", "sensor", "alarm", "severity", "setting", "state", "model", "serial", "firmware",
    "result", "cause", "limit",
];

/// Two entries with equal keys read the same device.
#[derive(PartialEq, Eq, Hash)]
struct DeviceKey {
    bus: usize,
    unit: u8,
    map: PathBuf,
    addresses: Option<PathBuf>,
}

/// The devices so far, to find duplicates and keep to the limits.
#[derive(Default)]
struct Accepted {
    names: HashSet<String>,
    name_by_key: HashMap<DeviceKey, String>,
    points: usize,
}

impl Accepted {
    fn add(
        &mut self,
        name: &str,
        key: DeviceKey,
        map: &Map,
        entry: &DeviceFile,
        place: &Place,
    ) -> Result<(), Problem> {
        self.points += map.points.len();
        if self.names.len() >= MAX_DEVICES || self.points > MAX_POINTS {
            return Err(place.problem(format_args!(
"too many devices or series; the limit is {MAX_DEVICES} devices and {MAX_POINTS} points in all")));
        }
        if !self.names.insert(name.into()) {
            return Err(place
                .key("name")
                .problem(format_args!("duplicate device name `{name}`")));
        }
        let unit = key.unit;
        if let Some(other) = self.name_by_key.insert(key, name.into()) {
            return Err(place.key("unit").problem(format_args!(
                "`{other}` and `{name}` are the same device: both read unit {unit} of bus `{}` with the map `{}`",
                entry.bus, entry.map
            )));
        }
        Ok(())
    }
}

/// The devices of each bus.
pub fn by_bus(
    file: &ConfigFile,
    bus_numbers: &HashMap<&str, usize>,
    root: &Place,
    folder: &Path,
    warnings: &mut Vec<String>,
) -> Result<Vec<Vec<Device>>, Problem> {
    let mut buses = vec![Vec::new(); file.bus.len()];
    let mut maps = Maps::default();
    let mut accepted = Accepted::default();
    for (index, entry) in file.device.iter().enumerate() {
        let place = root.key("device").item(index);
        let Some(&bus) = bus_numbers.get(entry.bus.as_str()) else {
            return Err(unknown_bus(entry, file, &place));
        };
        let compiled = maps.get(entry, &place, folder, warnings)?;
        let shared = settings(entry, compiled, &place)?;
        if let Some(max_age) = shared.max_age.filter(|max_age| *max_age <= shared.interval) {
            warnings.push(format!(
                "device `{}`: its readings will expire between polls, since `max_age` ({max_age:?}) is not above its `interval` ({:?})",
                entry.name, shared.interval
            ));
        }
        let map_identity = folder
            .join(&entry.map)
            .canonicalize()
            .unwrap_or_else(|_| entry.map.clone().into());
        for (unit, name) in units(entry, compiled.map.unit, &place)? {
            check_unit(unit, &shared.protocol, &place)?;
            let key = DeviceKey {
                bus,
                unit,
                map: map_identity.clone(),
                addresses: entry.addresses.clone(),
            };
            accepted.add(&name, key, &compiled.map, entry, &place)?;
            let settings = DeviceSettings {
                name,
                unit,
                reply: replies::form(entry, &compiled.map, &shared.protocol, unit, &place)?,
                ..shared.clone()
            };
            buses[bus].push(Device {
                map: compiled.map.clone(),
                settings,
                rank: accepted.names.len(),
            });
        }
    }
    Ok(buses)
}

fn unknown_bus(entry: &DeviceFile, file: &ConfigFile, place: &Place) -> Problem {
    let nearest = suggest(&entry.bus, file.bus.iter().map(|bus| bus.name.as_str()));
    place
        .key("bus")
        .problem(format_args!("unknown bus `{}`{nearest}", entry.bus))
}

fn check_unit(unit: u8, protocol: &Protocol, place: &Place) -> Result<(), Problem> {
    let why = if unit != 0 && !protocol.has_units() {
        format!("{} has no addresses; remove `unit`", protocol.name())
    } else if !protocol.can_address(unit) {
        format!("{} cannot address unit {unit}", protocol.name())
    } else {
        return Ok(());
    };
    Err(place.key("unit").problem(why))
}

/// Each unit of an entry, with its device's name.
fn units(entry: &DeviceFile, default: u8, place: &Place) -> Result<Vec<(u8, String)>, Problem> {
    let (key, units) = match (&entry.unit, &entry.units) {
        (Some(_), Some(_)) => {
            return Err(place
                .key("units")
                .problem("give `unit` or `units`, not both"));
        }
        (Some(units), None) => ("unit", units),
        (None, Some(units)) => ("units", units),
        (None, None) => ("unit", &Units::One(default.into())),
    };
    let id = |&number: &i64| {
        u8::try_from(number).map_err(|_| format!("`{key}` {number} is not a unit id from 0 to 255"))
    };
    let ids = match units {
        Units::One(number) => id(number).map(|unit| vec![unit]),
        Units::Range(text) => parse_units(text),
        Units::List(numbers) if numbers.is_empty() => Err(format!("`{key}` is empty")),
        Units::List(numbers) => numbers.iter().map(id).collect(),
    }
    .map_err(|why| place.key(key).problem(why))?;
    let numbered = key == "units" || ids.len() > 1;
    let name = |unit: u8| match &entry.name {
        name if name.contains("{unit}") => name.replace("{unit}", &unit.to_string()),
        name if numbered => format!("{name}-{unit}"),
        name => name.clone(),
    };
    Ok(ids.into_iter().map(|unit| (unit, name(unit))).collect())
}

fn protocol(entry: &DeviceFile, map: &Map, place: &Place) -> Result<Protocol, Problem> {
    let Some(name) = &entry.protocol else {
        return Ok(map.protocol.clone());
    };
    let spoken = map.protocols().find(|protocol| protocol.name() == name);
    spoken.cloned().ok_or_else(|| {
        let nearest = suggest(name, map.protocols().map(Protocol::name));
        place.key("protocol").problem(format_args!(
            "the map `{}` does not speak {name}{nearest}",
            entry.map
        ))
    })
}

/// What the units of an entry share.
fn settings(
    entry: &DeviceFile,
    compiled: &Compiled,
    place: &Place,
) -> Result<DeviceSettings, Problem> {
    let map = &compiled.map;
    check_name(&entry.name, &place.key("name"))?;
    if let Some(bank) = &entry.bank {
        check_name(bank, &place.key("bank"))?;
    }
    let period = |key: &str, period: Option<Period>| match period {
        Some(Period(Duration::ZERO)) => Err(place.key(key).problem(format_args!(
            "`{key}` must be above zero; \"1ms\" polls as fast as the bus allows"
        ))),
        period => Ok(period.map(|period| period.0)),
    };
    let interval =
        period("interval", entry.interval.or(map.connection.interval))?.unwrap_or(DEFAULT_INTERVAL);
    let max_age = entry.max_age.map(|period| period.0);
    if max_age == Some(Duration::ZERO) {
        return Err(place
            .key("max_age")
            .problem("`max_age` must be above zero, or nothing would be published"));
    }
    check_labels(entry, compiled, place)?;
    let protocol = protocol(entry, map, place)?;
    check_commands(entry, map, place)?;
    Ok(DeviceSettings {
        name: String::new(),
        map_name: entry.map.clone(),
        unit: 0,
        reply: ReplyForm::standard(0),
        protocol,
        interval,
        slow_interval: period("slow_interval", entry.slow_interval)?
            .unwrap_or(DEFAULT_SLOW_INTERVAL.max(interval)),
        max_age,
        labels: entry.labels.clone(),
        bank: entry.bank.clone(),
        whole_bank: entry.whole_bank.unwrap_or(map.whole_bank),
        allow_commands: entry.allow_commands.clone(),
        keeps_snapshot: false,
    })
}

fn check_labels(entry: &DeviceFile, compiled: &Compiled, place: &Place) -> Result<(), Problem> {
    if entry.labels.len() > MAX_LABELS {
        return Err(place
            .key("labels")
            .problem(format_args!("too many labels; the limit is {MAX_LABELS}")));
    }
    for (name, value) in &entry.labels {
        let place = place.key("labels").key(name);
        check_label_name(name).map_err(|why| place.problem(why))?;
        if SHARED_LABELS.contains(&name.as_str()) || compiled.labels.contains(name.as_str()) {
            return Err(place.problem(format_args!(
                "the label `{name}` clashes with one that the device's series have"
            )));
        }
        if value.len() > MAX_NAME_BYTES {
            return Err(place.problem(format_args!(
                "the label `{name}` is too long; the limit is {MAX_NAME_BYTES} bytes"
            )));
        }
    }
    Ok(())
}

fn check_commands(entry: &DeviceFile, map: &Map, place: &Place) -> Result<(), Problem> {
    let commands = || map.commands.iter().map(|command| command.name.as_str());
    if let Some(unknown) = entry
        .allow_commands
        .iter()
        .find(|name| !commands().any(|known| known == *name))
    {
        return Err(place.key("allow_commands").problem(format_args!(
            "the map `{}` has no command `{unknown}`{}",
            entry.map,
            suggest(unknown, commands())
        )));
    }
    Ok(())
}
