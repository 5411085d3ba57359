//! `cellbus demo`: simulated devices of the built-in maps, and the real daemon polling them.

mod past;

use std::fmt::Write;
use std::net::SocketAddr;
use std::path::Path;

use tokio::task::JoinSet;

use super::{Failure, block_on, print};
use crate::config::{self, Config};
use crate::daemon;
use crate::link::now;
use crate::map::builtin;
use crate::poll::Assignment;
use crate::simulate::{
    BatteryMemory, Bus, Device, DeviceOptions, Endpoint, Server, Settings, ValueSources,
};
use crate::source::Source;
use crate::store::Events;

#[derive(clap::Args)]
pub struct Args {
    /// The address and port to serve on [default: 127.0.0.1:9742]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// Simulate a device of every built-in map
    #[arg(long)]
    all: bool,
}

/// Few enough for a newcomer to take in.
const SMALL_SITE: [&str; 5] = ["ea-bci-800r", "hbcu300", "jk-bms", "repey", "seplos-v3"];

/// The one with a weak cell.
const FAILING_DEVICE: &str = "seplos-2";

/// The scheme of a map's port, and the keys that name its devices.
fn scheme_and_keys(map: &str) -> (&'static str, String) {
    match map {
        "seplos-v3" => (
            "rtu+tcp",
            "name = 'seplos'\nunits = '1-3'\nbank = 'house'".into(),
        ),
        _ if builtin::made_up_sheet(map).is_some() => (
            "tcp",
            format!(
                "name = '{map}-made-up-addresses'\naddresses = '{}'",
                builtin::MADE_UP
            ),
        ),
        _ => ("rtu+tcp", format!("name = '{map}'")),
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    block_on(async {
        let (text, servers) = open_ports(args).await?;
        let config = Config::parse(&Source::new("the demo's config", text), Path::new(""))?;
        let mut simulators = JoinSet::new();
        for (server, bus) in servers.into_iter().zip(&config.buses) {
            simulators.spawn(server.run(simulated(bus)?));
        }
        let options = daemon::Options {
            give_past: Some(give_past),
            on_ready: Some(Box::new(print_addresses)),
            ..daemon::Options::default()
        };
        tokio::select! {
            outcome = daemon::run(config, options) => Ok(outcome?),
            _ = simulators.join_next() => Err(Failure::device("a simulated device stopped")),
        }
    })
}

/// A port for each map, and the text of a config with a bus on each.
async fn open_ports(args: Args) -> Result<(String, Vec<Server>), Failure> {
    let mut text = String::new();
    if let Some(listen) = args.listen {
        // A JSON string is a TOML string too.
        let _ = writeln!(text, "[http]\nlisten = {}", serde_json::Value::from(listen));
    }
    let mut servers = Vec::new();
    for map in builtin::names().filter(|map| args.all || SMALL_SITE.contains(map)) {
        let (scheme, keys) = scheme_and_keys(map);
        let endpoint =
            Endpoint::parse(&format!("{scheme}://127.0.0.1:0")).map_err(Failure::device)?;
        let server = Server::open(endpoint).await.map_err(Failure::device)?;
        // No wire is behind these sockets, so the maps' pauses would only delay the first readings.
        let _ = writeln!(
            text,
            "[[bus]]\nname = '{map}'\nport = '{}'\nbaud = 921600\ngap = '0ms'\nconnect_pause = '0ms'",
            server.port
        );
        let _ = writeln!(
            text,
            "[[device]]\nbus = '{map}'\nmap = '{map}'\ninterval = '1s'\n{keys}"
        );
        servers.push(server);
    }
    Ok((text, servers))
}

/// The other end of a bus whose devices have one map, which it shares with the daemon.
fn simulated(bus: &config::Bus) -> Result<Bus, Failure> {
    let mut sources = None;
    let devices = bus.devices.iter().map(|device| {
        let sources = sources.get_or_insert_with(|| ValueSources::new(device.map.clone()));
        let memory = BatteryMemory::new(sources.clone(), device_options(device));
        Device::new(device.map.clone(), device.settings.unit, memory)
    });
    Bus::new(devices.collect(), Settings::new(bus.settings.framing)).map_err(Failure::device)
}

fn device_options(device: &config::Device) -> DeviceOptions {
    DeviceOptions {
        is_sound: device.settings.name != FAILING_DEVICE,
        ..DeviceOptions::of_unit(device.settings.unit)
    }
}

fn give_past(assignment: &Assignment, events: &Events) {
    let options = device_options(&assignment.device.config);
    past::feed(assignment, &options, events, now());
}

fn print_addresses(mut address: SocketAddr) {
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => std::net::Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => std::net::Ipv6Addr::LOCALHOST.into(),
        });
    }
    // The demo is of use even if this cannot be shown.
    let _ = print(format!(
        "The demo is running. Every device is simulated, and the HBCU300's addresses are made up.
{FAILING_DEVICE} has three weeks behind it, in which a cell began to fail. Try:

  http://{address}/
  curl http://{address}/metrics
  curl http://{address}/api/v1/devices
  curl http://{address}/api/v1/devices/seplos-1
  curl http://{address}/api/v1/findings
  curl http://{address}/api/v1/banks

Ctrl-C stops it.
"
    ));
}
