//! What a scan has found, as a config and as advice. No I/O.

use std::fmt::{self, Write};
use std::time::Duration;

use super::route::usual_line;
use super::{BUS_NAME, Make, Scan, at};
use crate::config::{BusSettings, Line};
use crate::map::Rate;
use crate::plan::{Cost, Plan};
use crate::source::escape_controls;

/// The share of a bus that live values may take before the config lengthens the interval.
const COMFORTABLE_LOAD: f64 = 0.7;
const DEFAULT_INTERVAL_SECONDS: f64 = 2.0;

#[derive(Debug, Clone)]
pub struct Found {
    pub unit: u8,
    /// `None` if no signature holds.
    pub make: Option<&'static str>,
    pub line: Option<Line>,
    /// Model and serial number.
    pub identity: [String; 2],
    /// The make whose knock it answered.
    pub knocked: Option<&'static str>,
    pub by_broadcast: bool,
}

impl Found {
    pub fn new(unit: u8, make: Option<&Make>, line: Option<Line>) -> Self {
        let make = make.map(|make| make.name);
        Self {
            unit,
            make,
            line,
            identity: Default::default(),
            knocked: None,
            by_broadcast: false,
        }
    }
}

impl fmt::Display for Found {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "unit {}{}: ", self.unit, at(self.line))?;
        out.write_str(
            self.make
                .unwrap_or("unknown device, no map's signature matches"),
        )?;
        let known = ["model", "serial"]
            .iter()
            .zip(&self.identity)
            .filter(|(_, text)| !text.is_empty());
        known
            .into_iter()
            .try_for_each(|(name, text)| write!(out, ", {name} {text}"))
    }
}

#[derive(Debug, Default)]
pub struct Findings {
    pub(super) devices: Vec<Found>,
    pub(super) other_master: bool,
    /// The devices were heard in another master's traffic.
    pub(super) listening: bool,
    /// Something talks, and no line setting makes sense of it.
    pub(super) only_garbage: bool,
    pub(super) garbled_replies: bool,
    /// The port carries bytes whatever its line settings.
    pub(super) ignores_line: bool,
    pub(super) answers_any_unit: bool,
    pub(super) bad_transaction_ids: bool,
    /// What the slowest replies needed, if that is long.
    pub(super) timeout: Option<Duration>,
}

/// A TOML string: JSON's escapes are all TOML's too.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text)
        .to_string()
        .replace('\u{7f}', "\\u007F")
}

fn comment(text: impl fmt::Display) -> String {
    format!("# {}\n", escape_controls(&text.to_string()))
}

impl Findings {
    /// Each unit that has a map.
    pub fn identified<'a>(&'a self, makes: &'a [Make]) -> impl Iterator<Item = (u8, &'a Make)> {
        self.devices
            .iter()
            .filter_map(|found| Some((found.unit, Make::named(makes, found.make)?)))
    }

    /// Why there is no config to print, and what to try.
    pub fn failure(&self, scan: &Scan) -> Option<String> {
        let port = &scan.wishes.port;
        let rate = match port.is_serial() {
            true => "give --baud or --parity if the device has other settings than its map's",
            false => {
                "check the converter's baud rate and parity, and whether it speaks tcp:// or rtu+tcp://"
            }
        };
        Some(if self.listening && self.devices.is_empty() {
            format!(
                "another master is asking on {port}, and no device answers it: check that they are on"
            )
        } else if self.only_garbage && !self.listening {
            format!(
                "{port} carries traffic or noise that is not Modbus RTU at any setting tried, so the scan does not \
                 talk over it: check whether wires A and B are swapped, and the line's bias and ground; {rate}"
            )
        } else if self.other_master && !self.listening {
            format!(
                "another master spoke on {port} and fell silent: scan again with --listen and a time longer than \
                 its cycle, such as --listen 1min"
            )
        } else if self.devices.is_empty() {
            let heard = if self.garbled_replies {
                "only garbage came back"
            } else {
                "nothing answered"
            };
            format!(
                "no device found on {port}: {heard}. Check that the device is on and awake, and whether wires A and \
                 B are swapped; {rate}; try more units with --units 1-247, or a longer --timeout"
            )
        } else {
            return None;
        })
    }

    /// The line that the config is for: the one with the most devices that have a map.
    fn line(&self, scan: &Scan) -> Option<Line> {
        let named = || self.devices.iter().filter(|found| found.make.is_some());
        let company = |found: &&Found| named().filter(|other| other.line == found.line).count();
        let chosen = named().rev().max_by_key(company).or(self.devices.first())?;
        let make = Make::named(scan.makes, chosen.make).filter(|_| self.ignores_line);
        make.and_then(|make| usual_line(make, scan.wishes))
            .or(chosen.line)
    }

    /// What the user should know besides the devices.
    pub fn notes(&self, scan: &Scan) -> Vec<String> {
        let mut notes = Vec::new();
        if self.answers_any_unit {
            notes.push(
                "The server answers every unit id with the same device, which is listed once."
                    .into(),
            );
        }
        if !self.ignores_line
            && self
                .devices
                .iter()
                .any(|found| found.line != self.line(scan))
        {
            notes.push(
                "Devices answer at different line settings, so they cannot share a bus: set them alike, or give \
                 those that are commented out a port of their own."
                    .into(),
            );
        }
        let twins = |found: &Found| {
            let alike = self
                .devices
                .iter()
                .filter(|other| other.identity == found.identity);
            alike
                .map(|other| other.unit.to_string())
                .collect::<Vec<_>>()
        };
        let numbered = self
            .devices
            .iter()
            .filter(|found| !found.identity[1].is_empty());
        if let Some(units) = numbered.map(twins).find(|units| units.len() > 1) {
            notes.push(format!(
                "Units {} give the same serial number: if they are one device, keep one.",
                units.join(", ")
            ));
        }
        if self.devices.iter().any(|found| found.make.is_none()) {
            notes.push(
                "An unknown device needs a map: see `cellbus maps list`, `maps import` and `read --raw`."
                    .into(),
            );
        }
        notes
    }

    /// `port` is as the user gave it.
    pub fn config(&self, scan: &Scan, port: &str) -> String {
        let line = self.line(scan);
        let is_on_bus = |found: &Found| self.ignores_line || found.line == line;
        let make_of = |found: &Found| Make::named(scan.makes, found.make);
        let mut text =
            comment("Written by `cellbus scan`. Start it with `cellbus run --config FILE`.");
        text.extend(self.notes(scan).iter().map(comment));
        let _ = write!(
            text,
            "\n[[bus]]\nname = {}\nport = {}\n",
            quoted(BUS_NAME),
            quoted(port)
        );
        if let Some(Line {
            baud,
            parity,
            stop_bits,
            ..
        }) = line
        {
            let _ = write!(
                text,
                "baud = {baud}\nparity = \"{}\"\nstop_bits = {stop_bits}\n",
                parity.name()
            );
        } else if let Some(baud) = scan.wishes.baud {
            let _ = writeln!(text, "baud = {baud}");
        }
        if self.listening {
            text += "mode = \"listen\" # another master runs this line\n";
        } else if let Some(timeout) = self.timeout {
            let _ = writeln!(text, "timeout = \"{}ms\"", timeout.as_millis().max(500));
        }
        if self.bad_transaction_ids {
            text += "relaxed_transaction_id = true\n";
        }
        let polled = self
            .devices
            .iter()
            .filter(|found| is_on_bus(found) && !self.listening);
        let interval = interval(
            &polled.filter_map(make_of).collect::<Vec<_>>(),
            scan.settings(line),
        );
        let mut devices: Vec<_> = self.devices.iter().collect();
        devices.sort_by_key(|found| (!is_on_bus(found), found.unit));
        for found in devices {
            let line = if is_on_bus(found) { line } else { found.line };
            text += &format!(
                "\n{}",
                comment(Found {
                    line,
                    ..found.clone()
                })
            );
            let Some(map) = found.make else { continue };
            let unit = found.unit;
            let mut entry = format!(
                "[[device]]\nname = \"{map}-{unit}\"\nbus = \"{BUS_NAME}\"\nmap = \"{map}\"\nunit = {unit}\n"
            );
            entry.extend(interval.map(|seconds| format!("interval = \"{seconds}s\"\n")));
            text += &if is_on_bus(found) {
                entry
            } else {
                entry.lines().map(comment).collect()
            };
        }
        text
    }
}

/// In seconds, if the bus cannot serve all these devices at the default interval.
fn interval(makes: &[&Make], settings: BusSettings) -> Option<f64> {
    let settings = BusSettings {
        gap: makes.iter().map(|make| make.gap()).max()?,
        ..settings
    };
    let round = |make: &&Make| {
        Plan::new(&make.map, Cost::on(&settings, &make.map.protocol)).time(Rate::Live)
    };
    let seconds =
        (makes.iter().map(round).sum::<Duration>().as_secs_f64() / COMFORTABLE_LOAD).ceil();
    (seconds > DEFAULT_INTERVAL_SECONDS).then_some(seconds)
}
