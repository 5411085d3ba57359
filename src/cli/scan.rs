//! `cellbus scan`

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::read::by_name;
use super::table::table;
use super::wire::Wire;
use super::{Failure, block_on, print, tell};
use crate::config::{Port, map_source};
use crate::daemon::StopSignals;
use crate::link::LinkError;
use crate::map::{self, Map, Parity};
use crate::scan::{BUS_NAME, DEFAULT_UNITS, Findings, Make, Options, Progress, Scan, ports};
use crate::source::{Period, parse_units};

const BAR_STEPS: u64 = 100;
const LONGEST_WAIT: Duration = Duration::from_secs(300);

#[derive(clap::Args)]
pub struct Args {
    /// A serial port, tcp://host:502 or rtu+tcp://host:4196; without it, the serial ports are listed
    #[arg(long)]
    port: Option<String>,
    /// The unit ids to ask [default: 0-16 in Modbus, and those that the maps name]
    #[arg(long, requires = "port")]
    units: Option<String>,
    /// A map file of your own to try too, by its `signatures`; may be repeated
    #[arg(long = "map", value_name = "FILE", requires = "port")]
    maps: Vec<String>,
    /// Only this baud rate [default: those of the built-in maps]
    #[arg(long, value_name = "N", requires = "port", value_parser = clap::value_parser!(u32).range(50..=12_000_000))]
    baud: Option<u32>,
    /// Only this parity: none, even or odd [default: each map's]
    #[arg(long, requires = "port", value_parser = by_name::<Parity>)]
    parity: Option<Parity>,
    /// How long a device may take to answer [default: short, and longer once a late reply is seen]
    #[arg(long, value_name = "TIME", requires = "port")]
    timeout: Option<Period>,
    /// Listen at least this long for another master at each bank's usual baud rate
    #[arg(long, value_name = "TIME", requires = "port")]
    listen: Option<Period>,
    #[command(flatten)]
    wire: Wire,
}

impl Progress for ProgressBar {
    fn working(&self, step: &str, done: f64) {
        self.set_message(step.to_owned());
        self.set_position((done * BAR_STEPS as f64) as u64);
    }

    fn found(&self, finding: &str) {
        self.suspend(|| tell(finding));
    }
}

fn list_ports() -> Result<(), Failure> {
    let ports = ports::list(Path::new("/"));
    let row = |port: &ports::SerialPort| match &port.stable_name {
        Some(name) => [name.display().to_string(), port.node.display().to_string()],
        None => [port.node.display().to_string(), String::new()],
    };
    print(table("", ports.iter().map(row)))?;
    if ports.is_empty() {
        tell(
            "no serial port found: plug in the adapter, or give --port tcp://HOST:502 or rtu+tcp://HOST:PORT",
        );
    } else {
        tell("scan one of these serial ports with `cellbus scan --port PORT > cellbus.toml`");
    }
    Ok(())
}

fn wait(flag: &str, period: Option<Period>) -> Result<Option<Duration>, Failure> {
    match period.map(|period| period.0) {
        Some(time) if time.is_zero() || time > LONGEST_WAIT => Err(Failure::usage(format_args!(
            "{flag} must be above zero and at most 5min"
        ))),
        time => Ok(time),
    }
}

/// Hidden under a trace, which would scroll it away.
fn progress_bar(is_traced: bool) -> Result<ProgressBar, Failure> {
    let style = ProgressStyle::with_template("{elapsed:>3} [{bar:24}] {wide_msg}")
        .map_err(Failure::device)?;
    let bar = if is_traced {
        ProgressBar::hidden()
    } else {
        ProgressBar::new(BAR_STEPS)
    };
    Ok(bar.with_style(style.progress_chars("=> ")))
}

fn options(args: &Args, port: &str) -> Result<Options, Failure> {
    Ok(Options {
        port: Port::parse(port, Path::new("")).map_err(Failure::usage)?,
        units: args
            .units
            .as_deref()
            .map_or(Ok(DEFAULT_UNITS.collect()), parse_units)
            .map_err(|why| Failure::usage(format_args!("--units: {why}")))?,
        names_units: args.units.is_some(),
        baud: args.baud,
        parity: args.parity,
        timeout: wait("--timeout", args.timeout)?,
        listen: wait("--listen", args.listen)?.unwrap_or_default(),
    })
}

/// The user's own first.
fn makes(files: &[String]) -> Result<Vec<Make>, Failure> {
    let built_in = Make::built_in();
    let mut makes = Vec::new();
    for file in files
        .iter()
        .filter(|&file| Make::named(&built_in, Some(file)).is_none())
    {
        let map = Map::compile(&map_source(file, Path::new(""))?, &map::Options::default())?;
        // The config may be saved anywhere.
        let path = std::path::absolute(file).map_err(Failure::usage)?;
        let make = Make::new(path.display().to_string().leak(), Arc::new(map));
        makes.push(make.ok_or_else(|| {
            Failure::usage(format_args!(
                "--map {file}: it has no `signatures` by which to know a device"
            ))
        })?);
    }
    makes.extend(built_in);
    Ok(makes)
}

pub fn run(args: Args) -> Result<(), Failure> {
    let Some(port) = &args.port else {
        return list_ports();
    };
    let options = options(&args, port)?;
    let makes = makes(&args.maps)?;
    let bar = progress_bar(args.wire.trace)?;
    let tracing = args.wire.start()?;
    if let Some(tracer) = tracing.tracer() {
        for make in &makes {
            tracer.hide_secrets(BUS_NAME, &make.map);
        }
    }
    let mut findings = Findings::default();
    let scan = Scan {
        options: &options,
        makes: &makes,
        observer: tracing.observer(),
        progress: &bar,
    };
    let ending = block_on(async {
        let mut stop = StopSignals::new()?;
        bar.found(&format!(
            "scanning {}; Ctrl-C prints what has been found",
            options.port
        ));
        tokio::select! {
            outcome = scan.run(&mut findings) => Ok(Some(outcome)),
            () = stop.received() => Ok(None),
        }
    })?;
    bar.finish_and_clear();
    if let Some(observer) = &scan.observer {
        for (unit, make) in findings.identified(&makes) {
            observer.expect(BUS_NAME, unit, &make.map);
        }
    }
    tracing.finish(|| report(&scan, &findings, port, ending))
}

/// `ending` is `None` if the scan was interrupted.
fn report(
    scan: &Scan,
    findings: &Findings,
    port: &str,
    ending: Option<Result<(), LinkError>>,
) -> Result<(), Failure> {
    let failure = findings.failure(scan);
    if failure.is_none() {
        for note in findings.notes(scan) {
            tell(note);
        }
        print(findings.config(scan, port))?;
    }
    match (ending, failure) {
        (Some(Err(error)), _) => Err(Failure::device(error)),
        (Some(Ok(())), Some(failure)) => Err(Failure::Device(failure)),
        (None, Some(_)) => Err(Failure::device("interrupted before any device was found")),
        (None, None) => {
            tell("interrupted: there may be more devices");
            Ok(())
        }
        (Some(Ok(())), None) => Ok(()),
    }
}
