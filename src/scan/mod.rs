//! Finds out what is on a port: listens for another master, and only then asks.

mod config_text;
mod findings;
mod heard_units;
mod lines;
mod listen;
mod make;
mod overhearing;
pub mod ports;
mod probe;

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

pub use findings::Findings;
pub use make::Make;

use crate::config::{BusSettings, Line, ModbusFraming, Port};
use crate::link::{LinkError, Receiver};
use crate::map::Parity;
use crate::protocol::{Observer, TrafficMonitor};
use findings::OtherTraffic;

pub const BUS_NAME: &str = "bus";
pub const DEFAULT_UNITS: RangeInclusive<u8> = 0..=16;

/// What the user asked for.
pub struct Options {
    pub port: Port,
    pub units: Vec<u8>,
    /// The user has named the `units`, so every make is looked for at all of them.
    pub names_units: bool,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    /// Instead of the short timeout that each line setting starts with.
    pub timeout: Option<Duration>,
    /// The least time to listen for at the likeliest line settings.
    pub listen: Duration,
}

pub trait Progress {
    /// `done` is the share of the present step, from 0 to 1.
    fn working(&self, step: &str, done: f64);
    fn found(&self, finding: &str);
}

pub struct Scan<'a> {
    pub options: &'a Options,
    pub makes: &'a [Make],
    pub observer: Option<Arc<dyn Observer>>,
    pub progress: &'a dyn Progress,
}

/// Why asking ended early.
enum Stop {
    OtherMaster,
    Link(LinkError),
}

impl Scan<'_> {
    /// Safe to cancel: `findings` holds what is known so far.
    pub async fn run(&self, findings: &mut Findings) -> Result<(), LinkError> {
        let is_shared_line = self.settings(None).framing != ModbusFraming::Tcp;
        if is_shared_line && listen::has_master(self, findings).await? {
            return Ok(());
        }
        match probe::find_devices(self, findings).await {
            Ok(()) => Ok(()),
            Err(Stop::Link(error)) => Err(error),
            Err(Stop::OtherMaster) => {
                self.progress
                    .found("another master has begun to talk: nothing more is sent");
                findings.other_traffic = OtherTraffic::Unidentified;
                listen::follow_master(self, findings).await.map(drop)
            }
        }
    }

    /// A socket's line, if it has one, is the converter's business: `None`.
    fn settings(&self, line: Option<Line>) -> BusSettings {
        let defaults = BusSettings::for_port(BUS_NAME, self.options.port.clone());
        let stated = self.options.baud.map(|baud| Line {
            baud,
            ..Line::DEFAULT
        });
        BusSettings {
            line: line.or(stated).or(defaults.line),
            ..defaults
        }
    }

    fn connect(&self, settings: BusSettings) -> (Receiver, TrafficMonitor) {
        (
            Receiver::new(Arc::new(settings)),
            TrafficMonitor::new(BUS_NAME, self.observer.clone()),
        )
    }
}

/// Words to put after what happened, such as " at 9600 8N1".
fn at(line: Option<Line>) -> String {
    line.map(|line| format!(" at {line}")).unwrap_or_default()
}
