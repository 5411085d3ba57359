//! A `[[bus]]` entry and its devices' maps to the bus's settings.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use super::file::{BusFile, Rs485File};
use super::{BusSettings, Device, Line, ModbusFraming, Mode, Port, Rs485, neighbours, replies};
use crate::map::{LineHints, Map};
use crate::source::{LONGEST_WAIT, Period, Place, Problem, checked_wait};

/// The kernel cuts longer RTS delays to this.
const LONGEST_RTS_DELAY: Duration = Duration::from_millis(100);
const MAX_RETRIES: u8 = 10;

pub fn settings(
    file: &BusFile,
    devices: &[Device],
    place: &Place,
    folder: &Path,
    warnings: &mut Vec<String>,
) -> Result<BusSettings, Problem> {
    let port = Port::parse(&file.port, folder).map_err(|why| place.key("port").problem(why))?;
    let defaults = BusSettings::for_port(&file.name, port);

    let framing = file.framing.unwrap_or(defaults.framing);
    check_keys(file, &defaults, place)?;
    let mode = mode(file, devices);
    for device in devices {
        neighbours::check(device, devices, mode, framing)
            .and_then(|()| replies::check(device, devices, framing))
            .map_err(|(key, why)| place.key(key).problem(why))?;
        if mode == Mode::Poll {
            warnings.extend(neighbours::broadcast_warnings(&file.name, device, devices));
        }
    }
    let wait = |key, period| checked_wait(key, period, place);
    let longest = |hint: fn(&Map) -> Option<Period>| {
        let hints = devices.iter().filter_map(|device| hint(&device.map));
        hints.map(|period| period.0.min(LONGEST_WAIT)).max()
    };
    let is_network = !defaults.port.is_serial();
    let usual_pause = longest(|map| map.connection.connect_pause).filter(|_| is_network);
    let is_usually_released = is_network
        && devices
            .iter()
            .any(|device| device.map.connection.release_connection);
    Ok(BusSettings {
        mode,
        framing,
        line: line(file, devices, &defaults, place, warnings)?,
        timeout: wait("timeout", file.timeout)?
            .or(longest(|map| map.connection.timeout))
            .unwrap_or(defaults.timeout),
        gap: wait("gap", file.gap)?
            .or(longest(|map| map.line.gap))
            .unwrap_or_default(),
        connect_pause: wait("connect_pause", file.connect_pause)?
            .or(usual_pause)
            .unwrap_or_default(),
        retries: file.retries.unwrap_or(0),
        release_connection: file.release_connection.unwrap_or(is_usually_released),
        relaxed_transaction_id: file.relaxed_transaction_id,
        relaxed_length: file.relaxed_length,
        rs485: match &file.rs485 {
            Some(rs485) => Some(kernel_rs485(rs485, &place.key("rs485"))?),
            None => None,
        },
        ..defaults
    })
}

/// A bus whose devices take no requests can only listen.
fn mode(file: &BusFile, devices: &[Device]) -> Mode {
    let sends_by_itself = |device: &Device| !device.settings.protocol.can_be_polled();
    if !devices.is_empty() && devices.iter().all(sends_by_itself) {
        Mode::Listen
    } else {
        file.mode
    }
}

/// `defaults` are those of the bus's port.
fn check_keys(file: &BusFile, defaults: &BusSettings, place: &Place) -> Result<(), Problem> {
    let fail = |key: &str, message: &str| Err(place.key(key).problem(message));
    let is_modbus_tcp = defaults.framing == ModbusFraming::Tcp;
    let framing = file.framing.unwrap_or(defaults.framing);
    if (framing == ModbusFraming::Tcp) != is_modbus_tcp {
        return fail(
            "framing",
            "a tcp:// port has TCP `framing`; serial and rtu+tcp:// ports have \"rtu\" or \"ascii\"",
        );
    }
    if file.mode == Mode::Listen && is_modbus_tcp {
        return fail(
            "mode",
            "Modbus TCP carries no other master's traffic; listen on a serial or rtu+tcp:// port",
        );
    }
    if file.relaxed_length && !is_modbus_tcp {
        return fail(
            "relaxed_length",
            "`relaxed_length` applies to a tcp:// port only, since only Modbus TCP has a length in its header",
        );
    }
    if file.rs485.is_some() && !defaults.port.is_serial() {
        return fail("rs485", "`rs485` applies to a serial port only");
    }
    if file.retries.is_some_and(|retries| retries > MAX_RETRIES) {
        return fail(
            "retries",
            &format!("`retries` must be from 0 to {MAX_RETRIES}"),
        );
    }
    Ok(())
}

fn line(
    file: &BusFile,
    devices: &[Device],
    defaults: &BusSettings,
    place: &Place,
    warnings: &mut Vec<String>,
) -> Result<Option<Line>, Problem> {
    for (key, value, allowed) in [
        ("baud", file.baud, 50..=12_000_000),
        ("data_bits", file.data_bits.map(u32::from), 7..=8),
        ("stop_bits", file.stop_bits.map(u32::from), 1..=2),
    ] {
        if value.is_some_and(|value| !allowed.contains(&value)) {
            return Err(place.key(key).problem(format_args!(
                "`{key}` must be from {} to {}",
                allowed.start(),
                allowed.end()
            )));
        }
    }
    let keys = LineKeys {
        devices,
        place,
        must_agree: defaults.port.is_serial(),
    };
    let baud = keys.value("baud", file.baud, |hints| hints.baud)?;
    if baud.is_none() && keys.must_agree {
        warnings.push(format!(
            "neither bus `{}` nor its maps state a `baud`; trying {}",
            file.name,
            Line::DEFAULT.baud
        ));
    }
    let parity = keys.value("parity", file.parity, |hints| hints.parity)?;
    let stop_bits = keys.value("stop_bits", file.stop_bits, |hints| hints.stop_bits)?;
    let Some(baud) = baud.or(defaults.line.map(|line| line.baud)) else {
        return Ok(None);
    };
    Ok(Some(Line {
        baud,
        data_bits: file.data_bits.unwrap_or(8),
        parity: parity.unwrap_or_default(),
        stop_bits: stop_bits.unwrap_or(1),
    }))
}

/// Gives each key of the line as the bus states it, or else as its devices' maps do.
struct LineKeys<'a> {
    devices: &'a [Device],
    place: &'a Place<'a>,
    /// Behind a network gateway the line is not ours to set, and only serves to estimate times.
    must_agree: bool,
}

impl LineKeys<'_> {
    fn value<T: Copy + PartialEq + fmt::Debug>(
        &self,
        key: &str,
        stated: Option<T>,
        hint: fn(&LineHints) -> Option<T>,
    ) -> Result<Option<T>, Problem> {
        let mut hints = self
            .devices
            .iter()
            .filter_map(|device| Some((&device.settings.name, hint(&device.map.line)?)));
        let Some((first, value)) = hints.next().filter(|_| stated.is_none()) else {
            return Ok(stated);
        };
        match hints.find(|(_, other)| *other != value && self.must_agree) {
            Some((second, other)) => Err(self.place.key("name").problem(format_args!(
                "conflicting line settings: the map of `{first}` has `{key}` {value:?} and that of `{second}` has \
                 {other:?}; set the devices alike and state `{key}` on the bus, or use two buses"
            ))),
            None => Ok(Some(value)),
        }
    }
}

fn kernel_rs485(file: &Rs485File, place: &Place) -> Result<Rs485, Problem> {
    let delay = |key: &str, period: Option<Period>| {
        let delay = period.map(|period| period.0);
        if delay.is_some_and(|delay| delay > LONGEST_RTS_DELAY) {
            return Err(place
                .key(key)
                .problem(format_args!("`{key}` is past the kernel's limit of 100ms")));
        }
        Ok(delay)
    };
    Ok(Rs485 {
        rts_on_send: file.rts_on_send,
        delay_before_send: delay("delay_before_send", file.delay_before_send)?,
        delay_after_send: delay("delay_after_send", file.delay_after_send)?,
        receive_while_sending: file.receive_while_sending,
    })
}
