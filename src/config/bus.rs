//! A bus's settings, from the config and from its devices' maps.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::file::{BusFile, Rs485File};
use super::{Device, Port, sharing};
use crate::map::{LineHints, Parity};
use crate::source::{Period, Place, Problem};

const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(300);
/// The kernel cuts longer RTS delays to this.
const LONGEST_RTS_DELAY: Duration = Duration::from_millis(100);
const MAX_RETRIES: u8 = 10;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Poll,
    Listen,
}

/// How Modbus messages are wrapped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[schemars(rename = "Framing")]
pub enum ModbusFraming {
    Rtu,
    Ascii,
    Tcp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Line {
    pub baud: u32,
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
}

impl Line {
    pub const DEFAULT: Self = Self {
        baud: 9600,
        data_bits: 8,
        parity: Parity::None,
        stop_bits: 1,
    };

    pub fn byte_time(self) -> Duration {
        let bits = 1 + self.data_bits + u8::from(self.parity != Parity::None) + self.stop_bits;
        Duration::from_secs(bits.into()) / self.baud.max(1)
    }

    /// The silence between frames: 3.5 characters, and 1.75 ms above 19200 baud.
    pub fn silence(self) -> Duration {
        (self.byte_time() * 7 / 2).max(Duration::from_micros(1750))
    }
}

impl fmt::Display for Line {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(
            out,
            "{} {}{}{}",
            self.baud,
            self.data_bits,
            self.parity.name()[..1].to_uppercase(),
            self.stop_bits
        )
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rs485 {
    pub rts_on_send: bool,
    pub delay_before_send: Duration,
    pub delay_after_send: Duration,
    pub receive_while_sending: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct BusSettings {
    pub name: String,
    pub port: Port,
    pub mode: Mode,
    pub framing: ModbusFraming,
    /// `None` for Modbus TCP with no known serial line behind it.
    pub line: Option<Line>,
    pub timeout: Duration,
    pub gap: Duration,
    pub connect_pause: Duration,
    pub retries: u8,
    pub release_connection: bool,
    pub relaxed_transaction_id: bool,
    pub rs485: Option<Rs485>,
}

impl BusSettings {
    /// The defaults for a port, as a bus with no devices has them.
    pub fn for_port(name: &str, port: Port) -> Self {
        let is_modbus_tcp = matches!(port, Port::Tcp(_));
        Self {
            name: name.into(),
            port,
            mode: Mode::Poll,
            framing: if is_modbus_tcp {
                ModbusFraming::Tcp
            } else {
                ModbusFraming::Rtu
            },
            line: (!is_modbus_tcp).then_some(Line::DEFAULT),
            timeout: DEFAULT_TIMEOUT,
            gap: Duration::ZERO,
            connect_pause: Duration::ZERO,
            retries: 0,
            release_connection: false,
            relaxed_transaction_id: false,
            rs485: None,
        }
    }

    /// How long these many bytes of a binary frame take on the wire.
    pub fn wire_time(&self, bytes: usize) -> Duration {
        let characters = if self.framing == ModbusFraming::Ascii {
            bytes * 2 + 1
        } else {
            bytes
        };
        self.line
            .map_or(Duration::ZERO, |line| line.byte_time() * characters as u32)
    }

    /// How long the line must be quiet before a request.
    pub fn pause(&self) -> Duration {
        let silence = self
            .line
            .filter(|_| self.framing != ModbusFraming::Tcp)
            .map(Line::silence);
        self.gap.max(silence.unwrap_or_default())
    }
}

pub fn settings(
    file: &BusFile,
    devices: &[Device],
    place: &Place,
    folder: &Path,
    warnings: &mut Vec<String>,
) -> Result<BusSettings, Problem> {
    let fail = |key: &str, message: &str| Err(place.key(key).problem(message));
    let port = Port::parse(&file.port, folder).map_err(|why| place.key("port").problem(why))?;
    let defaults = BusSettings::for_port(&file.name, port);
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
    if file.rs485.is_some() && !defaults.port.is_serial() {
        return fail("rs485", "`rs485` applies to a serial port only");
    }
    if file.retries.is_some_and(|retries| retries > MAX_RETRIES) {
        return fail(
            "retries",
            &format!("`retries` must be from 0 to {MAX_RETRIES}"),
        );
    }
    for device in devices {
        sharing::check(device, devices, file.mode, framing)
            .map_err(|(key, why)| place.key(key).problem(why))?;
        if file.mode == Mode::Poll {
            warnings.extend(sharing::broadcast_warnings(&file.name, device, devices));
        }
    }
    let wait = |key: &str, period: Option<Period>| match period.map(|period| period.0) {
        Some(wait) if wait > LONGEST_WAIT => Err(place
            .key(key)
            .problem(format_args!("`{key}` is past the limit of 5min"))),
        Some(Duration::ZERO) if key == "timeout" => {
            Err(place.key(key).problem("`timeout` must be above zero"))
        }
        wait => Ok(wait),
    };
    let longest_gap = devices
        .iter()
        .filter_map(|device| device.map.line.gap)
        .map(|gap| gap.0.min(LONGEST_WAIT))
        .max();
    Ok(BusSettings {
        mode: file.mode,
        framing,
        line: line(file, devices, &defaults, place, warnings)?,
        timeout: wait("timeout", file.timeout)?.unwrap_or(defaults.timeout),
        gap: wait("gap", file.gap)?.or(longest_gap).unwrap_or_default(),
        connect_pause: wait("connect_pause", file.connect_pause)?.unwrap_or_default(),
        retries: file.retries.unwrap_or(0),
        release_connection: file.release_connection,
        relaxed_transaction_id: file.relaxed_transaction_id,
        rs485: file
            .rs485
            .as_ref()
            .map(|rs485| kernel_rs485(rs485, &place.key("rs485")))
            .transpose()?,
        ..defaults
    })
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
    let agreement = Agreement {
        devices,
        place,
        binding: defaults.port.is_serial(),
    };
    let baud = agreement.on("baud", file.baud, |hints| hints.baud)?;
    if baud.is_none() && agreement.binding {
        warnings.push(format!(
            "neither bus `{}` nor its maps state a `baud`; trying {}",
            file.name,
            Line::DEFAULT.baud
        ));
    }
    let parity = agreement.on("parity", file.parity, |hints| hints.parity)?;
    let stop_bits = agreement.on("stop_bits", file.stop_bits, |hints| hints.stop_bits)?;
    Ok(baud
        .or(defaults.line.map(|line| line.baud))
        .map(|baud| Line {
            baud,
            data_bits: file.data_bits.unwrap_or(8),
            parity: parity.unwrap_or_default(),
            stop_bits: stop_bits.unwrap_or(1),
        }))
}

struct Agreement<'a> {
    devices: &'a [Device],
    place: &'a Place<'a>,
    /// Behind a network gateway the line is not ours to set, and only serves to estimate times.
    binding: bool,
}

impl Agreement<'_> {
    fn on<T: Copy + PartialEq + fmt::Debug>(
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
        match hints.find(|(_, other)| *other != value && self.binding) {
            Some((second, other)) => Err(self.place.key("name").problem(format_args!(
                "conflicting line settings: the map of `{first}` has `{key}` {value:?} and that of `{second}` has \
                 {other:?}; set the devices alike and state `{key}` on the bus, or use two buses"
            ))),
            None => Ok(Some(value)),
        }
    }
}

fn kernel_rs485(file: &Rs485File, place: &Place) -> Result<Rs485, Problem> {
    let delay = |key: &str, period: Option<Period>| match period
        .map_or(Duration::ZERO, |period| period.0)
    {
        delay if delay > LONGEST_RTS_DELAY => Err(place
            .key(key)
            .problem(format_args!("`{key}` is past the kernel's limit of 100ms"))),
        delay => Ok(delay),
    };
    Ok(Rs485 {
        rts_on_send: file.rts_on_send.unwrap_or(true),
        delay_before_send: delay("delay_before_send", file.delay_before_send)?,
        delay_after_send: delay("delay_after_send", file.delay_after_send)?,
        receive_while_sending: file.receive_while_sending,
    })
}
