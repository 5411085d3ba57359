//! `cellbus check`

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::table::table;
use super::{Failure, print, tell};
use crate::config::{BusSettings, Config, Mode};
use crate::daemon::{self, AssignedBus};
use crate::map::Rate;
use crate::plan::Request;
use crate::poll::Assignment;
use crate::protocol::framing::Framing;
use crate::publish::http::tls_acceptor;
use crate::publish::mqtt::Broker;
use crate::source::escape_controls;

#[derive(clap::Args)]
pub struct Args {
    /// The config to check; no port is opened
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let config = Config::load(&args.config)?;
    if let Some(tls) = &config.http.tls {
        tls_acceptor(tls)?;
    }
    if let Some(mqtt) = &config.mqtt {
        Broker::new(mqtt)?;
    }
    let assigned_buses = daemon::assign_buses(&config.buses, &[]);
    for assigned in &assigned_buses {
        print(escape_controls(&bus_line(assigned)).into_owned() + "\n")?;
        for assignment in &assigned.devices {
            print(device_lines(assignment, &assigned.bus.settings))?;
        }
    }
    let mut warnings = config.warnings.clone();
    warnings.extend(assigned_buses.iter().flat_map(AssignedBus::warnings));
    warnings.extend(config.state_directory.as_deref().and_then(state_warning));
    for warning in warnings {
        tell(format_args!("warning: {warning}"));
    }
    Ok(())
}

/// Only a warning, since the daemon polls without its state too.
fn state_warning(directory: &Path) -> Option<String> {
    let existing = directory.ancestors().find(|path| path.exists())?;
    (!existing.is_dir()).then(|| {
        format!(
            "[state] will keep nothing, since {} is not a directory",
            existing.display()
        )
    })
}

fn milliseconds(time: Duration) -> String {
    format!("{:.1} ms", time.as_secs_f64() * 1000.0)
}

fn bus_line(assigned: &AssignedBus) -> String {
    let bus = &assigned.bus.settings;
    let line = bus.line.map(|line| format!(", {line}")).unwrap_or_default();
    let work = match bus.mode {
        Mode::Listen => "listens only".to_owned(),
        Mode::Poll => {
            format!(
                "timeout {:?}, gap {}ms, load {:.1} %",
                bus.timeout,
                bus.gap.as_micros() as f64 / 1000.0,
                assigned.load() * 100.0
            )
        }
    };
    format!("bus {}: {}{line}, {work}", bus.name, bus.port)
}

fn device_lines(Assignment { device, plan, .. }: &Assignment, bus: &BusSettings) -> String {
    let settings = device.settings();
    let map = &device.config.map;
    let mut head = format!(
        "  device {}: {}, unit {}, {} points",
        settings.name,
        settings.map_name,
        settings.unit,
        map.series().count()
    );
    if bus.mode == Mode::Listen {
        return escape_controls(&head).into_owned() + "\n";
    }
    head += &format!(
        ", {} every {:?}",
        milliseconds(plan.time(Rate::Live)),
        settings.interval
    );
    let framing = Framing::of(&settings.protocol, bus.framing);
    let row = |request: &Request| {
        let Request {
            read, rate, spans, ..
        } = request;
        [
            format!("{rate:?}").to_lowercase(),
            framing.describe(*read),
            map.chain
                .as_ref()
                .and_then(|chain| chain.describe(*read))
                .unwrap_or_else(|| format!("address 0x{0:04X} ({0})", read.address)),
            format!("count {}", read.count),
            milliseconds(plan.cost.of(*read)),
            map.block_of(spans[0]).name.clone()
                + if request.is_conditional {
                    ", if the device has it"
                } else {
                    ""
                },
        ]
    };
    format!(
        "{}\n{}",
        escape_controls(&head),
        table("    ", plan.requests.iter().map(row))
    )
}
