//! What a scan has found, as the text of a config. No I/O.

use std::fmt::{self, Write};
use std::path::Path;
use std::time::Duration;

use super::findings::{Findings, Found, OtherTraffic};
use super::{BUS_NAME, Make, Scan};
use crate::config::{BusSettings, Line};
use crate::map::Rate;
use crate::plan::{Cost, Plan};
use crate::protocol::Cure;
use crate::source::escape_controls;

/// The share of a bus that live values may take before the config lengthens the interval.
const COMFORTABLE_LOAD: f64 = 0.7;
const DEFAULT_INTERVAL_SECONDS: f64 = 2.0;

/// A TOML string: JSON's escapes are all TOML's too.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text)
        .to_string()
        .replace('\u{7f}', "\\u007F")
}

fn comment(text: impl fmt::Display) -> String {
    format!("# {}\n", escape_controls(&text.to_string()))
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

/// Those that the device needs and its map does not state.
fn reply_keys(make: &Make, found: &Found) -> impl Iterator<Item = String> {
    let cure = match make.map.reply_form(found.unit) {
        Some(by_map) => Cure::between(by_map, found.reply),
        None => Cure {
            reply_unit: Some(found.reply.unit),
            ..Cure::between(make.map.reply, found.reply)
        },
    };
    cure.device_keys()
}

fn device_entry(make: &Make, found: &Found, interval: Option<f64>) -> String {
    let stem = Path::new(make.name)
        .file_stem()
        .unwrap_or_default()
        .display();
    let (name, unit) = if make.map.protocol.has_units() {
        (
            format!("{stem}-{}", found.unit),
            format!("unit = {}\n", found.unit),
        )
    } else {
        (stem.to_string(), String::new())
    };
    let (name, map) = (quoted(&name), quoted(make.name));
    let mut entry = format!("[[device]]\nname = {name}\nbus = \"{BUS_NAME}\"\nmap = {map}\n{unit}");
    entry.extend(reply_keys(make, found).map(|key| key + "\n"));
    let usual = make
        .map
        .connection
        .interval
        .map(|period| period.0.as_secs_f64());
    if let Some(seconds) = interval.filter(|&seconds| Some(seconds) > usual) {
        let _ = writeln!(entry, "interval = \"{seconds}s\"");
    }
    entry
}

impl Findings {
    /// `port` is as the user gave it.
    pub fn config(&self, scan: &Scan, port: &str) -> String {
        let line = self.line(scan);
        let mut text =
            comment("Written by `cellbus scan`. Start it with `cellbus run --config FILE`.");
        for note in self.notes(scan) {
            text += &comment(note);
        }
        text + &self.bus_entry(scan, port, line) + &self.device_entries(scan, line)
    }

    fn bus_entry(&self, scan: &Scan, port: &str, line: Option<Line>) -> String {
        let mut text = format!(
            "\n[[bus]]\nname = {}\nport = {}\n",
            quoted(BUS_NAME),
            quoted(port)
        );
        if let Some(line) = line {
            let _ = writeln!(text, "baud = {}", line.baud);
            let _ = writeln!(text, "parity = \"{}\"", line.parity.name());
            let _ = writeln!(text, "stop_bits = {}", line.stop_bits);
        } else if let Some(baud) = scan.options.baud {
            let _ = writeln!(text, "baud = {baud}");
        }
        if self.other_traffic == OtherTraffic::Master {
            text += "mode = \"listen\" # cellbus does not run this line\n";
        } else if let Some(timeout) = self
            .timeout
            .filter(|&timeout| Some(timeout) > self.maps_timeout(scan))
        {
            let _ = writeln!(text, "timeout = \"{}ms\"", timeout.as_millis().max(500));
        }
        if self.bad_transaction_ids {
            text += "relaxed_transaction_id = true\n";
        }
        if self.relaxed_length {
            text += "relaxed_length = true\n";
        }
        text
    }

    /// The longest that the devices' maps ask for.
    fn maps_timeout(&self, scan: &Scan) -> Option<Duration> {
        let timeouts = self
            .identified(scan.makes)
            .filter_map(|(_, make)| make.map.connection.timeout);
        timeouts.map(|period| period.0).max()
    }

    /// Those that cannot share the bus's `line` come last, commented out.
    fn device_entries(&self, scan: &Scan, line: Option<Line>) -> String {
        let is_on_bus = |found: &Found| self.ignores_line || found.line == line;
        let polled: Vec<_> = self
            .devices
            .iter()
            .filter(|found| is_on_bus(found) && self.other_traffic != OtherTraffic::Master)
            .filter_map(|found| Make::named(scan.makes, found.make))
            .collect();
        let interval = interval(&polled, scan.settings(line));
        let mut devices = self.devices.clone();
        devices.sort_by_key(|found| (!is_on_bus(found), found.unit));
        let mut text = String::new();
        for mut found in devices {
            if is_on_bus(&found) {
                found.line = line;
            }
            text += "\n";
            text += &comment(&found);
            let Some(make) = Make::named(scan.makes, found.make) else {
                continue;
            };
            let entry = device_entry(make, &found, interval);
            if is_on_bus(&found) {
                text += &entry;
            } else {
                text.extend(entry.lines().map(comment));
            }
        }
        text
    }
}
