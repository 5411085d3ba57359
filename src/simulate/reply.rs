//! A device's answer, before it is wrapped for the wire.

use crate::protocol::wire::{Dialect, ea, jk};

pub const MAX_DATA_BYTES: usize = 250;
pub const MAX_TELEGRAM_BYTES: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    /// To a Modbus read.
    Data {
        function: u8,
        data: Vec<u8>,
    },
    /// Any other Modbus reply.
    Pdu(Vec<u8>),
    Frame(jk::Block, Vec<u8>),
    Telegram {
        class: u8,
        object: u8,
        data: Vec<u8>,
    },
}

impl Reply {
    pub fn exception(function: u8, code: u8) -> Self {
        Self::Pdu(vec![function | 0x80, code])
    }

    /// The values that it carries.
    pub fn data_mut(&mut self) -> Option<&mut Vec<u8>> {
        match self {
            Self::Pdu(_)
            | Self::Telegram {
                object: ea::ERROR_OBJECT,
                ..
            } => None,
            Self::Data { data, .. } | Self::Frame(_, data) | Self::Telegram { data, .. } => {
                Some(data)
            }
        }
    }

    pub fn wrap(&self, dialect: Dialect, transaction: u16, unit: u8) -> Vec<u8> {
        let pdu = match self {
            Self::Data { function, data } => {
                let data = &data[..data.len().min(MAX_DATA_BYTES)];
                [&[*function, data.len() as u8], data].concat()
            }
            Self::Pdu(pdu) => pdu.clone(),
            Self::Frame(block, data) if dialect == Dialect::Rtu => return block.encode(unit, data),
            // A converter passes on only what is Modbus: the acknowledgement.
            Self::Frame(block, _) => block.trigger_pdu()[..5].to_vec(),
            Self::Telegram {
                class,
                object,
                data,
            } => {
                let data = &data[..data.len().min(MAX_TELEGRAM_BYTES)];
                return ea::telegram(
                    class | data.len().saturating_sub(1) as u8,
                    unit,
                    *object,
                    data,
                );
            }
        };
        let mut bytes = Vec::new();
        dialect.wrap(transaction, unit, &pdu, &mut bytes);
        bytes
    }
}
