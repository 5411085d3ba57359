//! A bus's settings, and the times that follow from them.

use std::fmt;
use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;

use super::Port;
use crate::map::Parity;

const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);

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

/// `None` leaves a setting as the port has it, which a board states in its device tree.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Rs485 {
    pub rts_on_send: Option<bool>,
    pub delay_before_send: Option<Duration>,
    pub delay_after_send: Option<Duration>,
    pub receive_while_sending: Option<bool>,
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
    pub relaxed_length: bool,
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
            relaxed_length: false,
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
