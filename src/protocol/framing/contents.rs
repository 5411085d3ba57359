//! Which of a device's memory a frame carries, for blanking its secrets.

use std::ops::Range;

use super::{Frame, Framing, Kind};
use crate::map::{Read, Table};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Contents {
    Nothing,
    /// Nothing says where its data is from.
    Unknown,
    At {
        /// Either of these, since a device may take writes for what it serves as inputs.
        tables: [Table; 2],
        address: u16,
        /// Where the data is in the payload.
        bytes: Range<usize>,
    },
}

impl Frame<'_> {
    /// `asked` is the read that it answers, if that is known.
    pub fn contents(&self, asked: Option<Read>) -> Contents {
        let end = self.payload.byte_count();
        let at = |tables, address, bytes| Contents::At {
            tables,
            address,
            bytes,
        };
        let data_from = |start: usize| match self.read.or(asked) {
            Some(read) => at([read.table; 2], read.address, start..end),
            None => Contents::Unknown,
        };
        let written = self.key.number().unwrap_or(0);
        let coils = [Table::Coil, Table::Discrete];
        let registers = [Table::Holding, Table::Input];
        match (&self.framing, self.kind, self.key.function) {
            (_, Kind::Request, _) if self.read.is_some() => Contents::Nothing,
            (Framing::Table(_), Kind::Reply, _) => data_from(0),
            (Framing::Table(_), ..) if end == 0 => Contents::Nothing,
            // Nothing describes the data of a write or a refusal.
            (Framing::Table(_), ..) => Contents::Unknown,
            (Framing::Modbus(_), Kind::Refusal(_), _) => Contents::Nothing,
            (Framing::Modbus(_), Kind::Reply, _) => data_from(2),
            (Framing::Modbus(_), _, 5) => at(coils, written, 3..4),
            (Framing::Modbus(_), _, 6) => at(registers, written, 3..end),
            (Framing::Modbus(_), Kind::Request, 15) => at(coils, written, 6..end),
            (Framing::Modbus(_), Kind::Request, 16) => at(registers, written, 6..end),
            (Framing::Modbus(_), ..) => Contents::Nothing,
        }
    }
}
