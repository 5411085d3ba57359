//! How a Modbus device answers.

use std::time::Duration;

use super::{Device, Style};
use crate::map::{Reaction, Read, Table};
use crate::protocol::framing::ReplyKey;
use crate::protocol::framing::modbus::pdu::{self, Guess};
use crate::simulate::reply::Reply;
use crate::simulate::request::Request;

pub const ILLEGAL_FUNCTION: u8 = 1;
pub const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;
const MAX_REGISTERS: u16 = 125;
const MAX_BITS: u16 = 2000;

impl Device {
    pub(super) fn answer_pdu(
        &mut self,
        request: &Request,
        style: Style,
        now: Duration,
    ) -> Option<Reply> {
        let function = request.key.function;
        let outcome = if let Some(outcome) = self.answer_trigger(request, style, now) {
            outcome
        } else if Table::read_by(function).is_some_and(|table| self.has(table)) {
            request
                .read
                .ok_or(ILLEGAL_VALUE)
                .and_then(|read| self.read(read, style, now))
        } else if self
            .map
            .commands
            .iter()
            .any(|command| command.function == function)
        {
            self.write(&request.payload)
        } else {
            let usual = Reaction::Exception(ILLEGAL_FUNCTION);
            return react(
                function,
                self.map.simulator.unknown_function.unwrap_or(usual),
            );
        };
        Some(outcome.unwrap_or_else(|code| Reply::refusal(request.key, code)))
    }

    pub(in crate::simulate) fn answer_bad_crc(&self, function: u8) -> Option<Reply> {
        react(
            function,
            self.quirks.bad_crc.or(self.map.simulator.bad_crc)?,
        )
    }

    /// `None` unless the request asks for a frame of a protocol that the map speaks.
    fn answer_trigger(
        &mut self,
        request: &Request,
        style: Style,
        now: Duration,
    ) -> Option<Result<Reply, u8>> {
        let mut tables = self
            .map
            .protocols()
            .filter_map(|protocol| protocol.frames());
        let (frames, read) = tables.find_map(|frames| Some((frames, request.triggers(frames)?)))?;
        let style = Style {
            little_endian: frames.file.little_endian,
            ..style
        };
        Some(match self.memory.read(read, style, now) {
            Some(data) => Ok(Reply::triggered(frames, &request.payload, read, data)),
            None => Err(ILLEGAL_ADDRESS),
        })
    }

    fn has(&self, table: Table) -> bool {
        self.map.blocks.iter().any(|block| block.table == table)
            || self
                .map
                .commands
                .iter()
                .any(|command| command.target().table == table)
    }

    fn read(&mut self, read: Read, style: Style, now: Duration) -> Result<Reply, u8> {
        let simulator = &self.map.simulator;
        let registers = simulator
            .max_read
            .unwrap_or(MAX_REGISTERS)
            .min(MAX_REGISTERS);
        let most = if read.table.has_bits() {
            MAX_BITS
        } else {
            registers
        };
        if read.count > most {
            return Err(simulator.too_long.unwrap_or(ILLEGAL_VALUE));
        }
        let is_aligned = u32::from(read.address) % self.map.address_step(read.table) == 0;
        if !is_aligned || self.map.end_of(read) > 0x1_0000 {
            return Err(ILLEGAL_ADDRESS);
        }
        let data = self.memory.read(read, style, now).ok_or(ILLEGAL_ADDRESS)?;
        Ok(Reply::data(read, data))
    }

    fn write(&mut self, request: &[u8]) -> Result<Reply, u8> {
        let (address, values) = written(request).ok_or(ILLEGAL_VALUE)?;
        let commands = self.map.commands.iter();
        let mut here = commands
            .filter(|known| known.function == request[0] && known.address == address)
            .peekable();
        if here.peek().is_none() {
            return Err(ILLEGAL_ADDRESS);
        }
        let place = here
            .find(|command| command.values == values)
            .ok_or(ILLEGAL_VALUE)?
            .target();
        let size = place.table.bytes_per_item();
        let data: Vec<u8> = values
            .iter()
            .flat_map(|value| value.to_be_bytes().into_iter().skip(2 - size))
            .collect();
        self.memory.write(place, &data);
        Ok(Reply::Acknowledgement(
            request[..pdu::ACKNOWLEDGED_BYTES].to_vec(),
        ))
    }
}

/// The address and the values of a well-formed write.
fn written(request: &[u8]) -> Option<(u16, Vec<u16>)> {
    if !matches!(pdu::as_request(request), Guess::Is(head) if head.length == request.len()) {
        return None;
    }
    let word = |bytes: &[u8]| u16::from_be_bytes([bytes[0], bytes[1]]);
    let coil = |coil: usize| u16::from(request[6 + coil / 8] >> (coil % 8) & 1);
    let values = match (request[0], word(&request[3..])) {
        (5, 0xFF00) => vec![1],
        (5, 0) => vec![0],
        (6, value) => vec![value],
        (15, count) => (0..count.into()).map(coil).collect(),
        (16, _) => request[6..].chunks_exact(2).map(word).collect(),
        _ => return None,
    };
    Some((word(&request[1..]), values))
}

fn react(function: u8, reaction: Reaction) -> Option<Reply> {
    match reaction {
        Reaction::Silence => None,
        Reaction::Exception(code) => Some(Reply::refusal(ReplyKey::of_refusal(function), code)),
    }
}
