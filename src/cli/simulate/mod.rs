//! `cellbus simulate`: devices on a port.

mod devices;
mod replay;

use std::path::PathBuf;
use std::time::Duration;

use super::read::by_name;
use super::{Failure, block_on, print};
use crate::codec::First;
use crate::config::{Line, ModbusFraming};
use crate::daemon::StopSignals;
use crate::map::{LineHints, Parity, Reaction};
use crate::simulate::{
    Absent, Bus, Device, Endpoint, Fault, Faults, FixedValue, Gaps, Server, Settings, fault_help,
};
use crate::source::{Period, Problem, parse_units};

/// Fast enough to keep the pace of any bank's recorded traffic.
const REPLAY_BAUD: u32 = 115_200;

#[derive(Debug, clap::Args)]
#[command(after_long_help = format!("Faults, with their defaults:\n{}", fault_help()))]
pub struct Args {
    /// A built-in map or a .toml file; repeat as MAP@UNITS for several makes on one bus
    #[arg(long, required_unless_present = "replay", value_name = "MAP[@UNITS]")]
    map: Vec<String>,
    /// Instead of a map: answer as the devices in a file from --record
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["map", "unit", "parameter", "addresses", "set", "bank", "QuirkArgs", "FaultArgs"])]
    replay: Option<PathBuf>,
    /// Which bus of the recording, if it has several
    #[arg(long, value_name = "NAME", conflicts_with = "map")]
    replay_bus: Option<String>,
    /// `pty`, a serial port, or tcp://HOST:PORT or rtu+tcp://HOST:PORT to listen on
    #[arg(long, value_parser = Endpoint::parse)]
    port: Endpoint,
    /// Unit ids, such as 3 or 1-16 [default: the map's]
    #[arg(long, alias = "units")]
    unit: Option<Units>,
    /// Set a parameter of the map
    #[arg(long, value_name = "NAME=VALUE", value_parser = parameter)]
    parameter: Vec<(String, f64)>,
    /// The address sheet, for a map that needs one [default: made-up addresses]
    #[arg(long, value_name = "FILE")]
    addresses: Option<PathBuf>,
    /// Hold a value, in its metric's unit, such as 'alarm{alarm=cell_overvoltage}=1'
    #[arg(long, value_name = "NAME{LABELS}=VALUE")]
    set: Vec<FixedValue>,
    /// The first unit is a master that polls the others, as in a chained bank
    #[arg(long)]
    bank: bool,
    /// Another battery, and other junk
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    line: LineArgs,
    #[command(flatten)]
    quirks: QuirkArgs,
    #[command(flatten)]
    faults: FaultArgs,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Line")]
struct LineArgs {
    /// If given, a pty is silent to a client at another rate [default: the map's]
    #[arg(long, value_parser = clap::value_parser!(u32).range(50..=12_000_000))]
    baud: Option<u32>,
    /// none, even or odd [default: the map's]
    #[arg(long, value_parser = by_name::<Parity>)]
    parity: Option<Parity>,
    /// 1 or 2 [default: the map's]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=2))]
    stop_bits: Option<u8>,
    /// `ascii` for Modbus ASCII [default: rtu, or the recording's]
    #[arg(long, value_parser = by_name::<ModbusFraming>)]
    framing: Option<ModbusFraming>,
    /// Let every byte take its time at the baud rate
    #[arg(long)]
    pace: bool,
    /// From request to reply [default: 0, or 3.5 characters with --pace]
    #[arg(long, value_name = "TIME")]
    turnaround: Option<Period>,
    /// Make a symlink to the pty
    #[arg(long, value_name = "PATH")]
    link: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Quirks")]
struct QuirkArgs {
    /// high-first or low-first [default: the map's]
    #[arg(long, value_name = "ORDER", value_parser = by_name::<First>)]
    word_order: Option<First>,
    /// high-first or low-first [default: the map's]
    #[arg(long, value_name = "ORDER", value_parser = by_name::<First>)]
    text_order: Option<First>,
    /// Which addresses without a point read as zeros
    #[arg(long, value_enum, default_value_t)]
    gaps: Gaps,
    /// What an absent sensor reads
    #[arg(long, value_enum, default_value_t)]
    absent: Absent,
    /// More unit ids for the first device
    #[arg(long, value_name = "UNITS")]
    alias: Option<Units>,
    /// The exception code for a damaged request, or `silence` [default: the map's]
    #[arg(long, value_name = "CODE", value_parser = reaction)]
    bad_crc: Option<Reaction>,
    /// An object that is a text is not padded
    #[arg(long)]
    short_strings: bool,
    /// Refusals take their second form, which starts like an answer
    #[arg(long)]
    errors_as_answers: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Faults")]
struct FaultArgs {
    /// Inject a fault, such as late=2s; --help lists them
    #[arg(long, value_name = "NAME[=VALUE]")]
    fault: Vec<Fault>,
    /// Strike every Nth request [default: 1]
    #[arg(long, value_name = "N", requires = "fault", value_parser = clap::value_parser!(u64).range(1..))]
    fault_every: Option<u64>,
    /// Start the faults this late
    #[arg(long, value_name = "TIME", requires = "fault")]
    fault_after: Option<Period>,
    /// End them after this long
    #[arg(long, value_name = "TIME", requires = "fault")]
    fault_for: Option<Period>,
    /// Strike only these units
    #[arg(long, value_name = "UNITS", requires = "fault")]
    fault_unit: Option<Units>,
}

#[derive(Debug, Clone, Default)]
struct Units(Vec<u8>);

impl std::str::FromStr for Units {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse_units(text).map(Self)
    }
}

fn parameter(text: &str) -> Result<(String, f64), &'static str> {
    let parsed = text
        .split_once('=')
        .and_then(|(name, value)| Some((name.trim().into(), value.trim().parse().ok()?)));
    parsed.ok_or("write NAME=NUMBER")
}

fn reaction(text: &str) -> Result<Reaction, &'static str> {
    match text {
        "silence" => Ok(Reaction::Silence),
        code => code
            .parse()
            .map(Reaction::Exception)
            .map_err(|_| "give an exception code or `silence`"),
    }
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let bus = args.bus()?;
    let endpoint = args.endpoint(bus.settings.line).map_err(Problem::new)?;
    block_on(async {
        // Whoever reads the port's name may send a signal straight away.
        let mut stop = StopSignals::new()?;
        let server = Server::open(endpoint).await.map_err(Failure::device)?;
        print(format!("{}\n", server.port))?;
        tokio::select! {
            error = server.run(bus) => Err(Failure::device(error)),
            () = stop.received() => Ok(()),
        }
    })
}

impl Args {
    fn bus(&self) -> Result<Bus, Problem> {
        if let Some(path) = &self.replay {
            let line = self.line.line(&LineHints {
                baud: Some(REPLAY_BAUD),
                ..LineHints::default()
            });
            let settings = self.settings(line, &[]).map_err(Problem::new)?;
            return replay::bus(
                path,
                self.replay_bus.as_deref(),
                self.line.framing,
                settings,
            );
        }
        let devices = self.devices()?;
        let settings = self.settings(self.line.line(&devices[0].map.line), &devices);
        settings
            .and_then(|settings| Bus::new(devices, settings))
            .map_err(Problem::new)
    }

    fn endpoint(&self, line: Line) -> Result<Endpoint, &'static str> {
        let faults = &self.faults.fault;
        let link = self.line.link.clone();
        if !self.port.is_socket() && faults.iter().any(Fault::needs_socket) {
            return Err("a fault of connections needs a tcp:// or rtu+tcp:// port");
        }
        if !self.port.is_socket() && link.is_none() && faults.contains(&Fault::Unplug) {
            return Err(
                "`unplug` needs a socket, or `--port pty` with `--link PATH`: a new pty has a new path",
            );
        }
        match &self.port {
            Endpoint::Pty { .. } => Ok(Endpoint::Pty {
                baud: self.line.baud,
                link,
            }),
            _ if link.is_some() => Err("--link needs `--port pty`"),
            Endpoint::Port(port, _) => Ok(Endpoint::Port(port.clone(), line)),
        }
    }

    fn settings(&self, line: Line, devices: &[Device]) -> Result<Settings, String> {
        let framing = self.line.framing.unwrap_or(self.port.framing());
        if (framing == ModbusFraming::Tcp) != (self.port.framing() == ModbusFraming::Tcp) {
            return Err("a tcp:// port has TCP framing; the others have `rtu` or `ascii`".into());
        }
        let faults = self.faults.for_devices(devices)?;
        let usual_turnaround = if self.line.pace {
            line.silence()
        } else {
            Duration::ZERO
        };
        Ok(Settings {
            framing,
            line,
            pace: self.line.pace,
            turnaround: self
                .line
                .turnaround
                .map_or(usual_turnaround, |period| period.0),
            bank: self.bank,
            faults,
            seed: self.seed,
        })
    }
}

impl LineArgs {
    fn line(&self, hints: &LineHints) -> Line {
        Line {
            baud: self.baud.or(hints.baud).unwrap_or(Line::DEFAULT.baud),
            parity: self.parity.or(hints.parity).unwrap_or_default(),
            stop_bits: self
                .stop_bits
                .or(hints.stop_bits)
                .unwrap_or(Line::DEFAULT.stop_bits),
            ..Line::DEFAULT
        }
    }
}

impl FaultArgs {
    fn for_devices(&self, devices: &[Device]) -> Result<Faults, String> {
        let units = self.fault_unit.clone().unwrap_or_default().0;
        for &unit in &units {
            if devices.iter().all(|device| device.unit != unit) {
                return Err(format!(
                    "--fault-unit names unit {unit}, which is not simulated"
                ));
            }
        }
        Ok(Faults {
            kinds: self.fault.clone(),
            every: self.fault_every.unwrap_or(1),
            after: self.fault_after.map_or(Duration::ZERO, |period| period.0),
            lasting: self.fault_for.map(|period| period.0),
            units,
        })
    }
}
