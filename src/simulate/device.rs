//! One device's answers to whole requests.

use std::sync::Arc;
use std::time::Duration;

use super::reply::Reply;
use super::{BatteryMemory, Script, Traits};
use crate::codec::Encoding;
use crate::map::{Map, Protocol, Reaction, Read, Table};
use crate::protocol::wire::{Kind, ea, jk, pdu};

pub const ILLEGAL_FUNCTION: u8 = 1;
pub const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;
const MAX_REGISTERS: u16 = 125;
const MAX_BITS: u16 = 2000;

pub const EA_UNKNOWN_OBJECT: u8 = 0x07;
const EA_WRONG_LENGTH: u8 = 0x08;
const EA_NOT_REMOTE: u8 = 0x09;

/// How a read is to be encoded.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Style {
    /// For a 300-byte frame: every number reversed by its own width.
    pub little_endian: bool,
    /// Every point that can say "no reading" does.
    pub no_values: bool,
}

/// What a device answers from: a simulated battery, or any fixed image with holes.
pub trait Memory: Send {
    /// Exactly `read.bytes()` bytes, with a byte for each coil; `None` if any of it is not served.
    fn read(&mut self, read: Read, style: Style, now: Duration) -> Option<Vec<u8>>;

    /// A write that the map declares as a command, with data as [`Self::read`] gives it.
    fn write(&mut self, place: Read, data: &[u8]);
}

/// Behaviour in which devices of one map differ.
#[derive(Debug, Clone, Default)]
pub struct Quirks {
    /// Other unit ids that mean this device.
    pub aliases: Vec<u8>,
    /// Overrides the map's.
    pub bad_crc: Option<Reaction>,
    /// EA strings end after their terminator.
    pub short_strings: bool,
    /// EA error telegrams start like an answer, with 0x80.
    pub errors_as_answers: bool,
}

pub struct Device {
    pub map: Arc<Map>,
    pub unit: u8,
    pub quirks: Quirks,
    memory: Box<dyn Memory>,
}

impl Device {
    pub fn new(map: Arc<Map>, unit: u8, memory: impl Memory + 'static) -> Self {
        // Node 0 is EA's broadcast, and no device's own.
        let unit = if map.protocol == Protocol::Ea {
            unit.max(1)
        } else {
            unit
        };
        Self {
            map,
            unit,
            quirks: Quirks::default(),
            memory: Box::new(memory),
        }
    }

    /// A healthy device, whose battery is seeded by its unit id.
    pub fn healthy(script: &Arc<Script>, unit: u8) -> Self {
        Self::new(
            script.map.clone(),
            unit,
            BatteryMemory::new(script.clone(), Traits::of_unit(unit)),
        )
    }

    pub fn speaks_ea(&self) -> bool {
        self.map.protocol == Protocol::Ea
    }

    pub fn units(&self) -> impl Iterator<Item = u8> {
        self.quirks.aliases.iter().copied().chain([self.unit])
    }

    /// The answer to a Modbus PDU; `None` is silence.
    pub(super) fn answer(&mut self, request: &[u8], style: Style, now: Duration) -> Option<Reply> {
        let &function = request.first()?;
        let speaks_frames = self.map.also_speaks.contains(&Protocol::JkFrames);
        let triggered = jk::Block::ALL
            .into_iter()
            .find(|block| block.trigger_pdu() == request);
        let outcome = if let Some(block) = triggered.filter(|_| speaks_frames) {
            let data = self.memory.read(
                block.read(),
                Style {
                    little_endian: true,
                    ..style
                },
                now,
            );
            data.map(|data| Reply::Frame(block, data))
                .ok_or(ILLEGAL_ADDRESS)
        } else if Table::read_by(function).is_some_and(|table| self.has(table)) {
            self.read(request, style, now)
        } else if self
            .map
            .commands
            .iter()
            .any(|command| command.function == function)
        {
            self.write(request)
        } else {
            let usual = Reaction::Exception(ILLEGAL_FUNCTION);
            return react(
                function,
                self.map.simulator.unknown_function.unwrap_or(usual),
            );
        };
        Some(outcome.unwrap_or_else(|code| Reply::exception(function, code)))
    }

    pub(super) fn answer_damaged(&self, function: u8) -> Option<Reply> {
        react(
            function,
            self.quirks.bad_crc.or(self.map.simulator.bad_crc)?,
        )
    }

    fn has(&self, table: Table) -> bool {
        self.map.blocks.iter().any(|block| block.table == table)
            || self
                .map
                .commands
                .iter()
                .any(|command| command.target().table == table)
    }

    fn read(&mut self, request: &[u8], style: Style, now: Duration) -> Result<Reply, u8> {
        let read = pdu::requested(request)
            .filter(|_| request.len() == 5)
            .ok_or(ILLEGAL_VALUE)?;
        let simulator = &self.map.simulator;
        let registers = simulator
            .max_read
            .unwrap_or(MAX_REGISTERS)
            .min(MAX_REGISTERS);
        if read.count
            > if read.table.has_bits() {
                MAX_BITS
            } else {
                registers
            }
        {
            return Err(simulator.too_long.unwrap_or(ILLEGAL_VALUE));
        }
        if u32::from(read.address) % self.map.address_step(read.table) != 0
            || self.map.end_of(read) > 0x1_0000
        {
            return Err(ILLEGAL_ADDRESS);
        }
        let mut data = self.memory.read(read, style, now).ok_or(ILLEGAL_ADDRESS)?;
        if read.table.has_bits() {
            data = pack_coils(&data);
        }
        Ok(Reply::Data {
            function: request[0],
            data,
        })
    }

    fn write(&mut self, request: &[u8]) -> Result<Reply, u8> {
        if !matches!(pdu::as_request(request), pdu::Guess::Is(reading)
            if reading.kind == Kind::Request && reading.length == request.len())
        {
            return Err(ILLEGAL_VALUE);
        }
        let word = |bytes: &[u8]| u16::from_be_bytes([bytes[0], bytes[1]]);
        let (function, address, second) = (request[0], word(&request[1..]), word(&request[3..]));
        let values: Vec<u16> = match (function, second) {
            (5, 0xFF00) => vec![1],
            (5, 0) | (6, _) => vec![second],
            (15, count) => (0..count.into())
                .map(|coil: usize| (request[6 + coil / 8] >> (coil % 8) & 1).into())
                .collect(),
            (16, _) => request[6..].chunks_exact(2).map(word).collect(),
            _ => return Err(ILLEGAL_VALUE),
        };
        let here = || {
            self.map
                .commands
                .iter()
                .filter(|known| (known.function, known.address) == (function, address))
        };
        let refusal = if here().next().is_some() {
            ILLEGAL_VALUE
        } else {
            ILLEGAL_ADDRESS
        };
        let place = here()
            .find(|command| command.values == values)
            .ok_or(refusal)?
            .target();
        let size = place.table.bytes_per_item();
        let data: Vec<u8> = values
            .iter()
            .flat_map(|value| value.to_be_bytes().into_iter().skip(2 - size))
            .collect();
        self.memory.write(place, &data);
        Ok(Reply::Pdu(request[..5].to_vec()))
    }

    /// The answer to an EA telegram, which is a query if it has no data. No write is accepted.
    pub(super) fn answer_telegram(
        &mut self,
        object: u8,
        sent: &[u8],
        style: Style,
        now: Duration,
    ) -> Reply {
        let Some(span) = self
            .map
            .spans
            .iter()
            .position(|span| span.read.address == u16::from(object))
        else {
            return self.error(EA_UNKNOWN_OBJECT);
        };
        let read = self.map.spans[span].read;
        if !sent.is_empty() {
            return self.error(if sent.len() == read.bytes() {
                EA_NOT_REMOTE
            } else {
                EA_WRONG_LENGTH
            });
        }
        let Some(mut data) = self.memory.read(read, style, now) else {
            return self.error(EA_UNKNOWN_OBJECT);
        };
        let is_string = |point: &crate::map::Point| {
            point.span == span
                && point.form.encoding
                    == Encoding::Text {
                        bytes: read.bytes(),
                    }
        };
        if self.quirks.short_strings && self.map.points.iter().any(is_string) {
            data.truncate(data.iter().take_while(|&&byte| byte != 0).count() + 1);
        }
        Reply::Telegram {
            class: ea::ANSWER,
            object,
            data,
        }
    }

    pub(super) fn error(&self, code: u8) -> Reply {
        let class = if self.quirks.errors_as_answers {
            ea::ANSWER
        } else {
            ea::SEND
        };
        Reply::Telegram {
            class,
            object: ea::ERROR_OBJECT,
            data: vec![code],
        }
    }
}

pub fn pack_coils(coils: &[u8]) -> Vec<u8> {
    let pack = |coils: &[u8]| {
        coils
            .iter()
            .rfold(0, |byte, &coil| byte << 1 | u8::from(coil != 0))
    };
    coils.chunks(8).map(pack).collect()
}

fn react(function: u8, reaction: Reaction) -> Option<Reply> {
    match reaction {
        Reaction::Silence => None,
        Reaction::Exception(code) => Some(Reply::exception(function, code)),
    }
}
