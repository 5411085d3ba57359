//! Reads the store as a publisher does, and holds it against what the packs truly are.

mod age;
mod bank;
mod counter;
mod derived;
mod device;
mod events;
mod judge;
mod lifetime;
mod presence;
mod requests;
mod shift;
mod swap;
mod values;

use std::sync::Arc;
use std::time::{Duration, Instant};

use cellbus::store::{Bus, Reading};
use device::Watcher;
use events::Reader;
pub use judge::{Judge, Origin};
use lifetime::Lifetimes;
use presence::Health;

use super::report::Report;
use super::site::Timing;
use crate::virtual_bus::daemon::Daemon;
use crate::virtual_bus::pack::UNMAPPED;

/// The time from one look to the next; shorter than any poll, and in step with none.
pub const LOOK_INTERVAL: Duration = Duration::from_millis(19);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Look {
    /// At devices whose readings have been renewed.
    Quick,
    /// At every device, since the clock alone changes what is published.
    Full,
    /// At banks and events too, which are costly to read.
    Thorough,
}

struct BusWatcher {
    name: String,
    lifetimes: Lifetimes,
    health: Health,
    devices: Vec<Watcher>,
}

pub struct Oracle {
    pub origin: Origin,
    /// Then the map does not bound what is asked.
    pub has_clients: bool,
    buses: Vec<BusWatcher>,
    events: Reader,
    looks: u64,
}

/// A reading's value and time, if it is published.
fn published(reading: &Reading) -> Option<(f64, Instant)> {
    reading.value().zip(reading.at)
}

fn is_close(value: f64, expected: f64) -> bool {
    (value - expected).abs() <= 1e-9 * expected.abs().max(1.0)
}

impl Oracle {
    pub fn new(seed: u64, daemon: &Daemon, timings: &[Timing]) -> Self {
        let watch = |(index, (bus, timing)): (usize, (&Arc<Bus>, &Timing))| {
            let devices = &daemon.site.banks[&bus.settings.name];
            BusWatcher {
                name: bus.settings.name.clone(),
                lifetimes: Lifetimes::new(&daemon.ports[index].line(), &devices[0], *timing),
                health: Health::recovering(),
                devices: devices.iter().map(|device| Watcher::new(device)).collect(),
            }
        };
        let buses = daemon
            .site
            .buses
            .iter()
            .zip(timings)
            .enumerate()
            .map(watch)
            .collect();
        Self {
            origin: Origin::new(seed, daemon.started),
            has_clients: false,
            buses,
            events: Reader::default(),
            looks: 0,
        }
    }

    pub fn expect_reload(&mut self, timings: &[Timing]) {
        for (bus, &timing) in self.buses.iter_mut().zip(timings) {
            let before = bus.lifetimes.change(timing);
            if before != timing {
                bus.health = Health::Disturbed;
            }
            if before.interval != timing.interval {
                bus.devices.iter_mut().for_each(Watcher::may_start_anew);
            }
        }
    }

    pub fn is_settled(&self, bus: usize) -> bool {
        self.buses[bus].health.is_settled()
    }

    pub fn look(&mut self, daemon: &Daemon, report: &mut Report) {
        self.looks += 1;
        let look = match self.looks % 15 {
            0 => Look::Thorough,
            5 | 10 => Look::Full,
            _ => Look::Quick,
        };
        let events = if look == Look::Thorough {
            self.events.take_new(&daemon.site)
        } else {
            Vec::new()
        };
        for (bus, port) in self.buses.iter_mut().zip(&daemon.ports) {
            let (mut line, devices) = (port.line(), &daemon.site.banks[&bus.name]);
            let mut asked = std::mem::take(&mut line.asked);
            asked.retain(|asked| !(self.has_clients && UNMAPPED.contains(&asked.address)));
            report.transactions += asked.len();
            report.transactions_in_storms += if line.faults.is_empty() {
                0
            } else {
                asked.len()
            };
            let mut judge = Judge {
                origin: &self.origin,
                line: &line,
                device: "",
                report,
            };
            requests::check(&asked, devices, &mut judge);
            for (watcher, device) in bus.devices.iter_mut().zip(devices) {
                judge.device = device.name();
                watcher.look(device, &bus.lifetimes, look, &mut judge);
                events::check(&events, device, watcher.shift(), &mut judge);
            }
            if look >= Look::Full || bus.health.is_settled() {
                bus.health = bus.health.next(devices, &mut judge);
            }
            if look == Look::Thorough {
                judge.device = "all";
                bank::check(devices, &mut judge);
            }
        }
    }
}
