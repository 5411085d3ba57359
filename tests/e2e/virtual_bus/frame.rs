//! Framing as a device does it, independently of the code under test.

use cellbus::config::{self, ModbusFraming};

use crate::support::hex_frame::{HexRequest, hex_frame};
use crate::support::{ascii, rtu, unhex};

/// How many registers each command of hex-pack.toml gives.
const COMMANDS: [(u8, u16); 10] = [
    (64, 4),
    (72, 4),
    (80, 1),
    (84, 1),
    (88, 2),
    (90, 1),
    (94, 2),
    (100, 2),
    (108, 3),
    (111, 2),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    Modbus(ModbusFraming),
    /// The `~` frame, whose commands give registers.
    Hex,
}

impl Framing {
    pub fn of(bus: &config::Bus) -> Self {
        match bus
            .devices
            .first()
            .and_then(|device| device.map.protocol.objects())
        {
            Some(_) => Self::Hex,
            None => Self::Modbus(bus.settings.framing),
        }
    }

    /// Of a read and its reply; for Modbus, as RTU frames.
    pub fn bytes(self, count: u16) -> usize {
        match self {
            Self::Modbus(_) => 8 + 5 + 2 * usize::from(count),
            Self::Hex => 18 + 18 + 4 * usize::from(count),
        }
    }
}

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
    pub fn length(framing: Framing) -> usize {
        match framing {
            Framing::Modbus(ModbusFraming::Rtu) => 8,
            Framing::Modbus(ModbusFraming::Tcp) => 12,
            Framing::Modbus(ModbusFraming::Ascii) => 17,
            Framing::Hex => 18,
        }
    }

    /// It panics on a command that the map does not have.
    fn parse_hex(bytes: &[u8]) -> Self {
        let HexRequest {
            address, command, ..
        } = HexRequest::parse(bytes).unwrap();
        let (_, count) = COMMANDS
            .into_iter()
            .find(|&(known, _)| known == command)
            .unwrap();
        Self {
            transaction: [0; 2],
            unit: address,
            function: 3,
            address: command.into(),
            count,
        }
    }

    pub fn parse(framing: Framing, bytes: &[u8]) -> Self {
        let Framing::Modbus(framing) = framing else {
            return Self::parse_hex(bytes);
        };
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

    pub fn reply(self, framing: Framing, unit: u8, pdu: &[u8]) -> Vec<u8> {
        let Framing::Modbus(framing) = framing else {
            let code = if pdu[0] & 0x80 == 0 { 0 } else { pdu[1] };
            let data: String = pdu[2..].iter().map(|byte| format!("{byte:02X}")).collect();
            return hex_frame(&format!("20 {unit:02X} 46 {code:02X}"), &data);
        };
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
