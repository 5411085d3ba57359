//! `cellbus read`

mod raw;
mod readings;
mod screen;
mod warnings;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::wire::Wire;
use super::{Failure, block_on, print, tell};
use crate::codec::First;
use crate::config::file::{BusFile, ConfigFile, DeviceFile, Units};
use crate::config::{Bus, BusSettings, Config, ModbusFraming};
use crate::daemon::{Fleet, StopSignals};
use crate::link::Receiver;
use crate::map::{Parity, Read, ReplyForm, Table};
use crate::poll::Goal;
use crate::protocol::{Master, ReplyForms, TrafficMonitor};
use crate::publish::api;
use crate::source::{Period, Source, escape_controls, parse_unit, suggest};
use crate::store::{Device, Site};
use raw::{Raw, RawRange};
use readings::readings;
use screen::{OutputMode, REDRAW_INTERVAL, Screen};
use warnings::Watcher;

#[derive(clap::Args)]
pub struct Args {
    /// Read the devices of this config
    #[arg(
        long,
        short,
        value_name = "FILE",
        required_unless_present = "port",
        conflicts_with = "Direct"
    )]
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
    /// Keep reading, and redraw the table until Ctrl-C
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    direct: Direct,
    #[command(flatten)]
    wire: Wire,
}

#[derive(clap::Args)]
#[command(next_help_heading = "With no config", group = clap::ArgGroup::new("what").args(["map", "raw"]))]
struct Direct {
    /// A serial port, tcp://host:502 or rtu+tcp://host:4196
    #[arg(long, requires = "what")]
    port: Option<String>,
    /// A built-in map, or a path ending in .toml
    #[arg(long, requires = "port")]
    map: Option<String>,
    /// The unit id, or a range such as 1-4 [default: the map's; 1 for --raw]
    #[arg(long, value_name = "N")]
    unit: Option<String>,
    /// [default: the map's, or 9600]
    #[arg(long, value_name = "N")]
    baud: Option<u32>,
    /// none, even or odd [default: the map's]
    #[arg(long, value_parser = by_name::<Parity>)]
    parity: Option<Parity>,
    /// How long the device may take to answer [default: 500ms]
    #[arg(long, value_name = "TIME")]
    timeout: Option<Period>,
    /// The unit id that replies carry, such as 0x51 [default: the map's, or the one asked]
    #[arg(long, value_name = "N", value_parser = parse_unit)]
    reply_unit: Option<u8>,
    /// The byte order of a reply's CRC: high-first or low-first [default: the map's, or low-first]
    #[arg(long, value_name = "ORDER", value_parser = by_name::<First>)]
    reply_crc: Option<First>,
    /// Measure Modbus TCP replies by their content, not by their header
    #[arg(long)]
    relaxed_length: bool,
    /// Another protocol that the map speaks
    #[arg(long)]
    protocol: Option<String>,
    /// The address sheet, for a map that needs one
    #[arg(long, value_name = "FILE")]
    addresses: Option<PathBuf>,
    /// Instead of a map: show these registers or bits, each read in every plausible way
    #[arg(long, value_name = "ADDRESS[:COUNT]", value_parser = raw::parse_range, requires = "port")]
    #[arg(conflicts_with_all = ["json", "all", "protocol", "addresses"])]
    raw: Option<RawRange>,
    /// For --raw: holding, input, coil or discrete [default: holding]
    #[arg(long, value_parser = by_name::<Table>, conflicts_with = "map")]
    table: Option<Table>,
    /// For --raw: the device's addresses count bytes, two to a register
    #[arg(long, conflicts_with = "map")]
    byte_addresses: bool,
}

/// Parses a flag's value as a config would.
pub fn by_name<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, serde::de::value::Error> {
    T::deserialize(serde::de::value::StrDeserializer::new(text))
}

impl Direct {
    /// One bus, with no device if there is no map.
    fn config(&self) -> Result<Config, Failure> {
        let port = self.port.clone().unwrap_or_default();
        let map = self.map.clone().unwrap_or_default();
        let name = Path::new(&map)
            .file_stem()
            .map_or("device".into(), |stem| stem.to_string_lossy().into_owned());
        let bus = BusFile {
            name: "port".into(),
            port,
            baud: self.baud,
            parity: self.parity,
            timeout: self.timeout,
            relaxed_length: self.relaxed_length,
            ..BusFile::default()
        };

        let device = DeviceFile {
            name,
            bus: bus.name.clone(),
            map,
            unit: self.unit.clone().map(Units::Range),
            reply_unit: self.reply_unit,
            reply_crc: self.reply_crc,
            protocol: self.protocol.clone(),
            addresses: self.addresses.clone(),
            ..DeviceFile::default()
        };
        let mut file = ConfigFile {
            bus: vec![bus],
            ..ConfigFile::default()
        };
        if self.map.is_some() {
            file.device.push(device);
        }
        Ok(Config::validate(
            &file,
            &Source::new("command line", "").root(),
            Path::new(""),
        )?)
    }

    /// For --raw, which has no device in its config.
    fn reply_forms(&self, unit: u8, bus: &BusSettings) -> Result<ReplyForms, Failure> {
        if self.reply_crc == Some(First::High) && bus.framing != ModbusFraming::Rtu {
            return Err(Failure::usage(
                "only Modbus RTU has a CRC; remove --reply-crc",
            ));
        }
        let form = ReplyForm {
            unit: self.reply_unit.unwrap_or(unit),
            crc: self.reply_crc.unwrap_or(First::Low),
        };
        Ok(ReplyForms::new([(unit, form)], bus.relaxed_length))
    }
}

/// The buses to open, with only the devices wanted.
fn chosen(config: &Config, wanted: Option<&str>) -> Result<Vec<Bus>, Failure> {
    let mut buses = config.buses.clone();
    if let Some(wanted) = wanted {
        let known = || config.devices().map(|device| device.settings.name.as_str());
        if !known().any(|name| name == wanted) {
            return Err(Failure::usage(format_args!(
                "unknown device `{wanted}`{}",
                suggest(wanted, known())
            )));
        }
        for bus in &mut buses {
            bus.devices.retain(|device| device.settings.name == wanted);
        }
    }
    buses.retain(|bus| !bus.devices.is_empty());
    Ok(buses)
}

pub fn run(args: Args) -> Result<(), Failure> {
    if let Some(range) = args.direct.raw {
        return run_raw(&args, range);
    }
    let config = match &args.config {
        Some(path) => Config::load(path)?,
        None => args.direct.config()?,
    };
    for warning in &config.warnings {
        tell(format_args!("warning: {warning}"));
    }
    let mut buses = chosen(&config, args.device.as_deref())?;
    warnings::choose_devices(&mut buses);
    let tracing = args.wire.start()?;
    if let Some(tracer) = tracing.tracer() {
        // The devices that are not read can still be heard.
        for bus in &config.buses {
            for device in &bus.devices {
                tracer.hide_secrets(&bus.settings.name, &device.map);
            }
        }
    }
    if args.watch {
        let fleet = Fleet::new(Goal::KeepPolling, tracing.observer());
        let watcher = Watcher::new(output_mode(&args));
        let outcome = until_stopped(watch(&args, &buses, fleet, &watcher));
        watcher.finish();
        return tracing.finish(|| outcome);
    }
    let site = block_on(async {
        let mut fleet = Fleet::new(Goal::ReadOnce, tracing.observer());
        let site = fleet.start(&buses).await;
        fleet.finish().await;
        Ok(site)
    })?;
    tracing.finish(|| report(&args, &site))
}

fn report(args: &Args, site: &Site) -> Result<(), Failure> {
    let devices = objects(site);
    if args.json {
        print(serde_json::to_string_pretty(&devices).map_err(Failure::device)? + "\n")?;
    } else {
        print(
            site.devices
                .iter()
                .map(|device| readings(device, args.all))
                .collect::<Vec<_>>()
                .join("\n"),
        )?;
    }
    for device in &devices {
        if let Some(error) = &device.error {
            tell(format_args!("{}: {error}", device.name));
        }
    }
    warnings::tell_all(site);
    match devices.iter().filter(|device| !device.up).count() {
        0 => Ok(()),
        failed => Err(Failure::device(format_args!(
            "no readings from {failed} of {} devices",
            devices.len()
        ))),
    }
}

fn objects(site: &Site) -> Vec<api::Device> {
    site.devices
        .iter()
        .map(|device| api::Device::whole(device))
        .collect()
}

fn until_stopped(work: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    block_on(async {
        let mut stop = StopSignals::new()?;
        tokio::select! {
            outcome = work => outcome,
            () = stop.received() => Ok(()),
        }
    })
}

fn output_mode(args: &Args) -> OutputMode {
    if args.json {
        OutputMode::Bare
    } else {
        OutputMode::for_tables(args.wire.trace)
    }
}

async fn watch(
    args: &Args,
    buses: &[Bus],
    mut fleet: Fleet,
    watcher: &Watcher,
) -> Result<(), Failure> {
    let mut screen = Screen::new(output_mode(args));
    let site = fleet.start(buses).await;
    let with_error = |device: &Arc<Device>| {
        let error = api::Device::brief(device)
            .error
            .map(|error| format!("  {}\n", escape_controls(&error)));
        readings(device, args.all) + &error.unwrap_or_default()
    };
    loop {
        tokio::time::sleep(REDRAW_INTERVAL).await;
        let text = if args.json {
            serde_json::to_string(&objects(&site)).map_err(Failure::device)? + "\n"
        } else {
            site.devices.iter().map(with_error).collect()
        };
        if !screen.show(text).await? {
            return Ok(());
        }
        watcher.look_at(&site).await?;
    }
}

fn run_raw(args: &Args, RawRange { address, count }: RawRange) -> Result<(), Failure> {
    let direct = &args.direct;
    let unit = direct.unit.as_deref().map_or(Ok(1), parse_unit);
    let raw = Raw {
        unit: unit.map_err(|_| Failure::usage("--raw reads one --unit, from 0 to 255"))?,
        read: Read {
            table: direct.table.unwrap_or(Table::Holding),
            address,
            count,
        },
        byte_addressed: direct.byte_addresses,
    };
    raw.check()?;
    let config = direct.config()?;
    let settings = &config.buses[0].settings;
    let forms = direct.reply_forms(raw.unit, settings)?;
    let tracing = args.wire.start()?;
    if let Some(tracer) = tracing.tracer() {
        tracer.hide_built_in_secrets(&settings.name);
        tracer.note_device(&settings.name, raw.unit, raw.byte_addressed, "no map");
    }
    let master = || {
        let mut master = Master::new(
            Receiver::new(settings.clone()),
            TrafficMonitor::new(&settings.name, tracing.observer()),
        );
        master.expect_replies(forms.clone());
        master
    };
    if args.watch {
        let screen = Screen::new(OutputMode::for_tables(args.wire.trace));
        let outcome = until_stopped(async { raw.watch(&mut master(), screen).await });
        return tracing.finish(|| outcome);
    }
    let (table, outcome) = block_on(async { Ok(raw.fetch(&mut master()).await) })?;
    tracing.finish(|| print(table).and(outcome.map_err(Failure::Device)))
}
