//! One scripted device, reached in each of the ways that cellbus can reach one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use crate::support::expect::{bus, device};
use crate::support::{Daemon, Fake, Metrics, Request, Transport, Wire};

pub const VOLTAGE: &str = "battery_voltage_volts";
pub const CURRENT: &str = "battery_current_amperes";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Polled(Transport),
    /// Listen mode, with another master on the line.
    Overheard(Transport),
}

/// The function, address and count of a read.
pub type Read = (u8, u16, u16);

impl Route {
    /// Polled, and replies carry no transaction id.
    pub const UNNUMBERED: [Self; 3] = [
        Self::Polled(Transport::Pty),
        Self::Polled(Transport::RtuOverTcp),
        Self::Polled(Transport::Ascii),
    ];
    pub const POLLED: [Self; 4] = {
        let [pty, socket, ascii] = Self::UNNUMBERED;
        [pty, socket, ascii, Self::Polled(Transport::Tcp)]
    };
    pub const ALL: [Self; 7] = {
        let [pty, socket, ascii, tcp] = Self::POLLED;
        [
            pty,
            socket,
            ascii,
            tcp,
            Self::Overheard(Transport::Pty),
            Self::Overheard(Transport::RtuOverTcp),
            Self::Overheard(Transport::Ascii),
        ]
    };

    fn transport(self) -> Transport {
        let (Self::Polled(transport) | Self::Overheard(transport)) = self;
        transport
    }

    /// `units` and `reads` are what the other master asks for, if there is one.
    pub fn line(
        self,
        units: impl IntoIterator<Item = u8>,
        reads: &[Read],
        answer: impl FnMut(&Request, &Wire) + Send + 'static,
    ) -> Line {
        let fake = Fake::start(self.transport(), answer);
        let Self::Overheard(transport) = self else {
            return Line { fake, route: self };
        };
        let round = units.into_iter().flat_map(|unit| {
            reads.iter().map(move |&(function, address, count)| {
                Request::read(transport, unit, function, address, count)
            })
        });
        Line {
            fake: fake.with_master(round.collect(), Duration::from_millis(100)),
            route: self,
        }
    }
}

pub struct Line {
    pub fake: Fake,
    route: Route,
}

impl Line {
    /// One bus with one entry, `pack`, for the map `m.toml` or a built-in one.
    pub fn config(&self, bus_keys: &str, map: &str, device_keys: &str) -> String {
        let framing = if self.route.transport() == Transport::Ascii {
            "framing = 'ascii'"
        } else {
            ""
        };
        let mode = if matches!(self.route, Route::Overheard(_)) {
            "listen"
        } else {
            "poll"
        };
        let keys = format!("baud = 115200\ngap = '1ms'\n{framing}\nmode = '{mode}'\n{bus_keys}");
        bus("line", &self.fake.port, &keys) + &device("pack", "line", map, device_keys)
    }

    /// `map` is a map's text.
    pub fn daemon(&self, bus_keys: &str, map: &str, device_keys: &str) -> Daemon {
        Daemon::start(
            &self.config(bus_keys, "m.toml", device_keys),
            &[("m.toml", map)],
        )
    }

    pub fn asked(&self) -> usize {
        self.fake.requests().len()
    }
}

/// A map with one live block of holding registers for each list of points.
pub fn map_of(blocks: &[&str]) -> String {
    let block = |(number, points): (usize, &&str)| {
        format!(
            "[[block]]\nname = 'b{number}'\ntable = 'holding'\ntype = 'u16'\npoints = [{points}]\n"
        )
    };
    "title = 'Acme'\n".to_owned() + &blocks.iter().enumerate().map(block).collect::<String>()
}

/// The reply of a device that holds these registers, and 0 at every other address.
pub fn holding(request: &Request, registers: &[(u16, u16)]) -> Vec<u8> {
    let at = |address| {
        registers
            .iter()
            .find(|(at, _)| *at == address)
            .map_or(0, |(_, value)| *value)
    };
    request.registers((0..request.count).map(|offset| at(request.address + offset)))
}

/// A number that a test and its device share.
#[derive(Clone, Default)]
pub struct Dial(Arc<AtomicU32>);

impl Dial {
    pub fn pair() -> (Self, Self) {
        let dial = Self::default();
        (dial.clone(), dial)
    }

    pub fn get(&self) -> u32 {
        self.0.load(Ordering::SeqCst)
    }

    pub fn set(&self, value: u32) {
        self.0.store(value, Ordering::SeqCst);
    }
}

/// A switch that a test and its device share.
#[derive(Clone, Default)]
pub struct Switch(Dial);

impl Switch {
    pub fn pair() -> (Self, Self) {
        let switch = Self::default();
        (switch.clone(), switch)
    }

    pub fn is_on(&self) -> bool {
        self.0.get() != 0
    }

    pub fn turn(&self, on: bool) {
        self.0.set(on.into());
    }
}

/// Scrapes until `condition` holds, failing at once if one of these series has another value.
#[track_caller]
pub fn right_or_missing(
    daemon: &Daemon,
    right: &[(&str, f64)],
    mut condition: impl FnMut(&Metrics) -> bool,
) -> Metrics {
    daemon.scrape_until(|metrics| {
        for &(selector, value) in right {
            let found = metrics.get(selector);
            assert!(
                found.is_none_or(|found| found == value),
                "{selector} is {found:?}, not {value}"
            );
        }
        condition(metrics)
    })
}

/// Waits for all these values, failing at once on any other.
#[track_caller]
pub fn becomes_right(daemon: &Daemon, right: &[(&str, f64)]) -> Metrics {
    right_or_missing(daemon, right, |metrics| {
        right
            .iter()
            .all(|(selector, _)| metrics.get(selector).is_some())
    })
}
