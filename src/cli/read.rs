//! `cellbus read`

use std::path::{Path, PathBuf};

use super::table::table;
use super::{Failure, block_on, print, tell};
use crate::codec::{BaseUnit, tidy};
use crate::config::file::{BusFile, ConfigFile, DeviceFile, Units};
use crate::config::{Bus, Config};
use crate::daemon::Fleet;
use crate::map::{Parity, Protocol};
use crate::poll::Goal;
use crate::publish::api::{self, Quality};
use crate::source::{Period, Source, escape_controls, suggest};
use crate::store::Device;

#[derive(clap::Args)]
pub struct Args {
    /// Read the devices of this config
    #[arg(long, short, value_name = "FILE", required_unless_present = "port", conflicts_with = "Direct")]
    config: Option<PathBuf>,
    /// Only this device of the config
    #[arg(long, value_name = "NAME", conflicts_with = "port")]
    device: Option<String>,
    /// Print a JSON array of the REST API's device objects
    #[arg(long)]
    json: bool,
    /// Also show inactive alarms and states, and absent points
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    direct: Direct,
}

#[derive(clap::Args)]
#[command(next_help_heading = "With no config")]
struct Direct {
    /// A serial port, tcp://host:502 or rtu+tcp://host:4196
    #[arg(long, requires = "map")]
    port: Option<String>,
    /// A built-in map, or a path ending in .toml
    #[arg(long, requires = "port")]
    map: Option<String>,
    /// The unit id, or a range such as 1-4 [default: the map's]
    #[arg(long, value_name = "N")]
    unit: Option<String>,
    /// [default: the map's]
    #[arg(long, value_name = "N")]
    baud: Option<u32>,
    /// none, even or odd [default: the map's]
    #[arg(long, value_parser = by_name::<Parity>)]
    parity: Option<Parity>,
    /// How long the device may take to answer [default: 500ms]
    #[arg(long, value_name = "TIME")]
    timeout: Option<Period>,
    /// Another protocol that the map speaks, such as jk-frames
    #[arg(long, value_parser = by_name::<Protocol>)]
    protocol: Option<Protocol>,
    /// The address sheet, for a map that needs one
    #[arg(long, value_name = "FILE")]
    addresses: Option<PathBuf>,
}

/// Parses a flag's value as a config would.
pub fn by_name<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, serde::de::value::Error> {
    T::deserialize(serde::de::value::StrDeserializer::new(text))
}

impl Direct {
    fn config(self) -> Result<Config, Failure> {
        let (port, map) = (self.port.unwrap_or_default(), self.map.unwrap_or_default());
        let name =
            Path::new(&map).file_stem().map_or("device".into(), |stem| stem.to_string_lossy().into_owned());
        let bus = BusFile {
            name: "port".into(),
            port,
            baud: self.baud,
            parity: self.parity,
            timeout: self.timeout,
            ..BusFile::default()
        };
        let (unit, protocol, addresses) = (self.unit.map(Units::Range), self.protocol, self.addresses);
        let device = DeviceFile {
            name,
            bus: bus.name.clone(),
            map,
            unit,
            protocol,
            addresses,
            ..DeviceFile::default()
        };
        let file = ConfigFile { bus: vec![bus], device: vec![device], ..ConfigFile::default() };
        Ok(Config::validate(&file, &Source::new("command line", "").root(), Path::new(""))?)
    }
}

/// The buses to open, with only the devices wanted.
fn chosen(config: Config, wanted: Option<&str>) -> Result<Vec<Bus>, Failure> {
    if let Some(wanted) =
        wanted.filter(|wanted| config.devices().all(|device| device.settings.name != *wanted))
    {
        let known = config.devices().map(|device| device.settings.name.as_str());
        return Err(Failure::usage(format_args!("unknown device `{wanted}`{}", suggest(wanted, known))));
    }
    let mut buses = config.buses;
    buses.iter_mut().for_each(|bus| {
        bus.devices.retain(|device| wanted.is_none_or(|wanted| device.settings.name == wanted))
    });
    buses.retain(|bus| !bus.devices.is_empty());
    Ok(buses)
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = match &args.config {
        Some(path) => Config::load(path)?,
        None => args.direct.config()?,
    };
    config.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    let buses = chosen(config, args.device.as_deref())?;
    let site = block_on(async {
        let mut fleet = Fleet::new(Goal::ReadOnce, None);
        let site = fleet.start(&buses).await;
        fleet.finish().await;
        Ok(site)
    })?;
    let devices: Vec<_> = site.devices.iter().map(|device| api::Device::whole(device)).collect();
    if args.json {
        print(serde_json::to_string_pretty(&devices).map_err(Failure::device)? + "\n")?;
    } else {
        print(site.devices.iter().map(|device| readings(device, args.all)).collect::<Vec<_>>().join("\n"))?;
    }
    for device in &devices {
        device.error.iter().for_each(|error| tell(format_args!("{}: {error}", device.name)));
    }
    match devices.iter().filter(|device| !device.up).count() {
        0 => Ok(()),
        failed => {
            Err(Failure::device(format_args!("no readings from {failed} of {} devices", devices.len())))
        }
    }
}

/// One device's readings as a table.
fn readings(stored: &Device, all: bool) -> String {
    let device = api::Device::whole(stored);
    let head = format!(
        "{} ({}, unit {} on {}): {}",
        device.name,
        device.title,
        device.unit,
        device.bus,
        if device.up { "up" } else { "down" }
    );
    let (mut rows, mut hidden) = (Vec::new(), 0);
    for (point, (_, series)) in device.points.iter().flatten().zip(stored.catalog.all()).filter(|_| device.up)
    {
        let is_flag = series.is_alarm() || series.label("state").is_some();
        let is_dull = point.quality == Quality::Missing
            || (is_flag && point.value == Some(0.0))
            || (point.derived && (series.counter || !series.labels.is_empty()));
        if is_dull && !all {
            hidden += 1;
            continue;
        }
        let value = match (&point.text, point.value) {
            (Some(text), _) => text.clone(),
            (_, Some(value)) if series.unit == BaseUnit::Ratio => format!("{} %", tidy(value * 100.0, 0.0)),
            (_, Some(value)) => format!("{value} {}", series.unit.symbol()),
            (_, None) => format!("({:?})", point.quality).to_lowercase(),
        };
        let label = |(name, value): &(std::sync::Arc<str>, Box<str>)| {
            if point.name.ends_with(&**name) { format!(" {value}") } else { format!(" {name}={value}") }
        };
        rows.push([point.name.clone() + &series.labels.iter().map(label).collect::<String>(), value]);
    }
    let foot = if hidden > 0 {
        format!("  ({hidden} more points, such as inactive alarms: --all shows them)\n")
    } else {
        String::new()
    };
    format!("{}\n{}{foot}", escape_controls(&head), table("  ", rows))
}
