//! The terms that maps, configs and protocols share.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use super::frame::FrameTable;
use crate::codec::First;
use crate::source::Period;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Evidence {
    Captures,
    Documents,
    NeedsAddresses,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Table {
    Coil,
    Discrete,
    Holding,
    Input,
    /// What the commands of a maker's own protocol give, by their number.
    Object,
}

impl Table {
    pub const MODBUS: [Self; 4] = [Self::Coil, Self::Discrete, Self::Holding, Self::Input];

    pub fn has_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    pub fn has_registers(self) -> bool {
        matches!(self, Self::Holding | Self::Input)
    }

    /// In decoded data, a coil takes a whole byte.
    pub fn bytes_per_item(self) -> usize {
        if self.has_registers() { 2 } else { 1 }
    }

    /// The Modbus function that reads the table.
    pub fn function(self) -> Option<u8> {
        Self::MODBUS
            .iter()
            .position(|&table| table == self)
            .map(|index| index as u8 + 1)
    }

    pub fn read_by(function: u8) -> Option<Self> {
        Self::MODBUS
            .get(usize::from(function).checked_sub(1)?)
            .copied()
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Coil => "coil",
            Self::Discrete => "discrete",
            Self::Holding => "holding",
            Self::Input => "input",
            Self::Object => "object",
        }
    }
}

/// One request: `count` registers or coils from a wire address, or `count` bytes of an object.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Read {
    pub table: Table,
    pub address: u16,
    pub count: u16,
}

impl Read {
    /// The length of its decoded data.
    pub fn bytes(self) -> usize {
        usize::from(self.count) * self.table.bytes_per_item()
    }

    /// The length of its data on the wire, where coils are packed.
    pub fn wire_bytes(self) -> usize {
        if self.table.has_bits() {
            self.bytes().div_ceil(8)
        } else {
            self.bytes()
        }
    }
}

impl fmt::Display for Read {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.table {
            Table::Object => write!(out, "object {}", self.address),
            table => write!(
                out,
                "{} 0x{:04X} x{}",
                table.name(),
                self.address,
                self.count
            ),
        }
    }
}

/// How often a block is read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Rate {
    #[default]
    Live,
    Slow,
    Once,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Info,
    Warning,
    Protection,
    Fault,
}

impl Severity {
    pub const ALL: [Self; 4] = [Self::Info, Self::Warning, Self::Protection, Self::Fault];

    pub fn name(self) -> &'static str {
        ["info", "warning", "protection", "fault"][self as usize]
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|severity| severity.name() == name)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum OrderChoice {
    #[serde(alias = "high_first")]
    HighFirst,
    #[serde(alias = "low_first")]
    LowFirst,
    Detect,
}

impl OrderChoice {
    pub fn fixed(self) -> Option<First> {
        match self {
            Self::HighFirst => Some(First::High),
            Self::LowFirst => Some(First::Low),
            Self::Detect => None,
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Parity {
    #[default]
    #[serde(alias = "N", alias = "n", alias = "None")]
    None,
    #[serde(alias = "E", alias = "e", alias = "Even")]
    Even,
    #[serde(alias = "O", alias = "o", alias = "Odd")]
    Odd,
}

impl Parity {
    pub fn name(self) -> &'static str {
        ["none", "even", "odd"][self as usize]
    }
}

/// The device's usual serial settings.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct LineHints {
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub stop_bits: Option<u8>,
    /// The pause that it needs between requests.
    pub gap: Option<Period>,
    /// Rates that `scan` also tries.
    pub other_bauds: Vec<u32>,
}

/// What suits the device, where the config does not say.
#[derive(Debug, Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct ConnectionHints {
    pub timeout: Option<Period>,
    /// On a network: the pause between connecting and the first request.
    pub connect_pause: Option<Period>,
    /// On a network: close the connection between polls.
    pub release_connection: bool,
    pub interval: Option<Period>,
}

/// Addresses that no request may bridge.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NeverRead {
    pub table: Table,
    pub from: u16,
    pub to: u16,
    /// Also blanked in traces and recordings.
    #[serde(default)]
    pub secret: bool,
}

impl NeverRead {
    pub fn overlaps(&self, table: Table, addresses: Range<u32>) -> bool {
        self.table == table
            && !addresses.is_empty()
            && addresses.start <= self.to.into()
            && addresses.end > self.from.into()
    }
}

/// A named write that an operator may allow.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Command {
    pub name: String,
    pub description: Option<String>,
    /// 5, 6, 15 or 16.
    pub function: u8,
    pub address: u16,
    /// Registers as on the wire, or 0 and 1 for coils.
    pub values: Vec<u16>,
    /// Done only if reading the same place gives these values.
    #[serde(default)]
    pub read_back: bool,
}

impl Command {
    /// The place that it writes.
    pub fn target(&self) -> Read {
        let table = if matches!(self.function, 5 | 15) {
            Table::Coil
        } else {
            Table::Holding
        };
        Read {
            table,
            address: self.address,
            count: self.values.len() as u16,
        }
    }
}

/// How `cellbus simulate` imitates the device.
#[derive(Debug, Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Simulator {
    pub cells: Option<u32>,
    pub cell_voltage: Option<f64>,
    pub capacity: Option<f64>,
    pub charger: bool,
    pub fill: Option<bool>,
    pub max_read: Option<u16>,
    pub too_long: Option<u8>,
    pub unknown_function: Option<Reaction>,
    pub bad_crc: Option<Reaction>,
    /// How chained packs talk: "unasked-replies", or the name of a protocol of frames.
    pub bank: Option<String>,
}

/// An exception code, or "silence".
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(
    rename_all = "lowercase",
    expecting = "an exception code or \"silence\""
)]
pub enum Reaction {
    Silence,
    #[serde(untagged)]
    Exception(u8),
}

/// How the simulated packs of a chained bank talk.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum BankStyle {
    UnaskedReplies,
    Frames(Arc<FrameTable>),
}
