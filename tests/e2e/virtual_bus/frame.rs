//! Modbus framing as a device does it, independently of the code under test.

use cellbus::config::ModbusFraming;

use crate::support::{ascii, rtu, unhex};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request {
    pub transaction: [u8; 2],
    pub unit: u8,
    pub function: u8,
    pub address: u16,
    pub count: u16,
}

impl Request {
    /// Of a read, in bytes.
    pub fn length(framing: ModbusFraming) -> usize {
        match framing {
            ModbusFraming::Rtu => 8,
            ModbusFraming::Tcp => 12,
            ModbusFraming::Ascii => 17,
        }
    }

    pub fn parse(framing: ModbusFraming, bytes: &[u8]) -> Self {
        let message = match framing {
            ModbusFraming::Rtu => bytes.to_vec(),
            ModbusFraming::Tcp => bytes[6..].to_vec(),
            ModbusFraming::Ascii => unhex(str::from_utf8(&bytes[1..]).unwrap()),
        };
        let word = |at: usize| u16::from_be_bytes([message[at], message[at + 1]]);
        let transaction = [bytes[0], bytes[1]];
        Self {
            transaction,
            unit: message[0],
            function: message[1],
            address: word(2),
            count: word(4),
        }
    }

    /// As another master sends it.
    pub fn to_rtu(self) -> Vec<u8> {
        rtu(
            self.unit,
            &[
                &[self.function][..],
                &self.address.to_be_bytes(),
                &self.count.to_be_bytes(),
            ]
            .concat(),
        )
    }

    pub fn addresses(self) -> std::ops::Range<u16> {
        self.address..self.address + self.count
    }

    pub fn reply(self, framing: ModbusFraming, unit: u8, pdu: &[u8]) -> Vec<u8> {
        match framing {
            ModbusFraming::Rtu => rtu(unit, pdu),
            ModbusFraming::Tcp => [
                &self.transaction[..],
                &[0, 0, 0, pdu.len() as u8 + 1, unit],
                pdu,
            ]
            .concat(),
            ModbusFraming::Ascii => ascii(unit, pdu),
        }
    }
}
