//! What a scan has found, and the advice that follows from it. No I/O.

use std::fmt;
use std::time::Duration;

use super::lines::usual_line;
use super::make::Identity;
use super::{Make, Scan, at};
use crate::config::Line;
use crate::map::ReplyForm;
use crate::protocol::Cure;

#[derive(Debug, Clone)]
pub struct Found {
    pub unit: u8,
    pub reply: ReplyForm,
    /// `None` if no signature holds.
    pub make: Option<&'static str>,
    /// Other makes whose signatures hold too.
    pub also_fits: Vec<&'static str>,
    pub line: Option<Line>,
    pub identity: Identity,
    /// The make whose probe it answered.
    pub probed_as: Option<&'static str>,
    pub by_broadcast: bool,
}

impl Found {
    pub fn new(unit: u8, make: Option<&Make>, line: Option<Line>) -> Self {
        let make = make.map(|make| make.name);
        Self {
            unit,
            reply: ReplyForm::standard(unit),
            make,
            also_fits: Vec::new(),
            line,
            identity: Identity::default(),
            probed_as: None,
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
        let Identity { model, serial } = &self.identity;
        for (name, text) in [("model", model), ("serial", serial)] {
            if !text.is_empty() {
                write!(out, ", {name} {text}")?;
            }
        }
        for key in Cure::between(ReplyForm::standard(self.unit), self.reply).device_keys() {
            write!(out, ", {key}")?;
        }
        Ok(())
    }
}

/// What the line carries besides the scan's own requests. It only moves down this list.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum OtherTraffic {
    #[default]
    None,
    /// Something cut in on the scan, and has not been heard since.
    Unidentified,
    /// Something talks, and no line setting makes sense of it.
    Garbage,
    /// Another master runs the line, and the devices are those heard in its traffic.
    Master,
}

#[derive(Debug, Default)]
pub struct Findings {
    pub(super) devices: Vec<Found>,
    pub(super) other_traffic: OtherTraffic,
    pub(super) garbled_replies: bool,
    /// A device answered in frames like those of built-in maps, and fits none of them.
    pub(super) misfit_replies: bool,
    /// The port carries bytes whatever its line settings.
    pub(super) ignores_line: bool,
    pub(super) answers_any_unit: bool,
    pub(super) bad_transaction_ids: bool,
    pub(super) relaxed_length: bool,
    /// What the slowest replies needed, if that is long.
    pub(super) timeout: Option<Duration>,
}

impl Findings {
    /// Units whose replies carry one id are one device, which is best asked by that id. Says whether `new`
    /// is to be listed, and if so drops the device's other unit.
    pub(super) fn make_room_for(&mut self, new: &Found) -> bool {
        let is_same = |found: &Found| {
            !found.by_broadcast
                && !new.by_broadcast
                && found.line == new.line
                && found.unit != new.unit
                && found.reply.unit == new.reply.unit
        };
        if new.reply.unit == new.unit {
            self.devices.retain(|found| !is_same(found));
        }
        !self.devices.iter().any(is_same)
    }

    /// Each unit that has a map.
    pub fn identified<'a>(&'a self, makes: &'a [Make]) -> impl Iterator<Item = (u8, &'a Make)> {
        self.devices
            .iter()
            .filter_map(|found| Some((found.unit, Make::named(makes, found.make)?)))
    }

    /// Why there is no config to print, and what to try.
    pub fn failure(&self, scan: &Scan) -> Option<String> {
        let port = &scan.options.port;
        let rate = if port.is_serial() {
            "give --baud or --parity if the device has other settings than its map's"
        } else {
            "check the converter's baud rate and parity, and whether it speaks tcp:// or rtu+tcp://"
        };
        let why = match self.other_traffic {
            OtherTraffic::None | OtherTraffic::Master if !self.devices.is_empty() => return None,
            OtherTraffic::Master => format!(
                "another master is asking on {port}, and no device answers it: check that they are on"
            ),
            OtherTraffic::Garbage => format!(
                "{port} carries traffic or noise that no built-in map reads at any setting tried, so the scan does not \
                 talk over it: check whether wires A and B are swapped, and the line's bias and ground; {rate}"
            ),
            OtherTraffic::Unidentified => format!(
                "another master spoke on {port} and fell silent: scan again with --listen and a time longer than \
                 its cycle, such as --listen 1min"
            ),
            OtherTraffic::None if self.misfit_replies => format!(
                "a device on {port} answers in a dialect that no built-in map reads: `--trace` shows its frames"
            ),
            OtherTraffic::None => {
                let heard = if self.garbled_replies {
                    "only garbage came back"
                } else {
                    "nothing answered"
                };
                format!(
                    "no device found on {port}: {heard}. Check that the device is on and awake, and whether wires A and \
                     B are swapped; {rate}; try more units with --units 1-247, or a longer --timeout"
                )
            }
        };
        Some(why)
    }

    /// The line that the config is for: the one with the most devices that have a map.
    pub(super) fn line(&self, scan: &Scan) -> Option<Line> {
        let named = || self.devices.iter().filter(|found| found.make.is_some());
        let on_same_line =
            |found: &&Found| named().filter(|other| other.line == found.line).count();
        let chosen = named()
            .rev()
            .max_by_key(on_same_line)
            .or(self.devices.first())?;
        let make = Make::named(scan.makes, chosen.make).filter(|_| self.ignores_line);
        make.and_then(|make| usual_line(make, scan.options))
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
        notes.extend(self.doubts(scan));
        if let Some(units) = self.units_with_one_serial() {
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

    /// What the devices' replies leave open.
    fn doubts(&self, scan: &Scan) -> Vec<String> {
        let mut doubts = Vec::new();
        for found in &self.devices {
            let Some(make) = Make::named(scan.makes, found.make) else {
                continue;
            };
            if !found.also_fits.is_empty() {
                doubts.push(format!(
                    "Unit {} fits `{}` and also `{}`, and the scan cannot tell which is right: compare `cellbus read` with the device's display.",
                    found.unit, make.name, found.also_fits.join("` and `")
                ));
            }
            let caveat = make
                .map
                .caveat
                .iter()
                .map(|text| format!("{}: {text}.", make.name));
            doubts.extend(
                caveat
                    .filter(|text| !doubts.contains(text))
                    .collect::<Vec<_>>(),
            );
        }
        doubts
    }

    fn units_with_one_serial(&self) -> Option<Vec<String>> {
        for found in &self.devices {
            if found.identity.serial.is_empty() {
                continue;
            }
            let alike = self
                .devices
                .iter()
                .filter(|other| other.identity == found.identity);
            let units: Vec<_> = alike.map(|other| other.unit.to_string()).collect();
            if units.len() > 1 {
                return Some(units);
            }
        }
        None
    }
}
