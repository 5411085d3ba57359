//! A device's answer, before it is framed for the wire.

use std::sync::Arc;

use crate::map::frame::FrameTable;
use crate::map::{Read, ReplyForm};
use crate::protocol::framing::modbus::pdu;
use crate::protocol::framing::{Framing, Message, ReplyKey, Wrapping};

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    /// Coils are packed.
    Data { read: Read, data: Vec<u8> },
    /// A frame that a Modbus write has asked for.
    Triggered {
        frames: Arc<FrameTable>,
        read: Read,
        data: Vec<u8>,
        acknowledgement: Vec<u8>,
    },
    /// The PDU that acknowledges a Modbus write.
    Acknowledgement(Vec<u8>),
    /// See [`Message::Refusal`].
    Refusal {
        key: ReplyKey,
        code: u8,
        form: usize,
    },
}

impl Reply {
    /// `data` has a byte for each coil.
    pub fn data(read: Read, data: Vec<u8>) -> Self {
        let data = if read.table.has_bits() {
            pdu::pack_coils(&data)
        } else {
            data
        };
        Self::Data { read, data }
    }

    /// `trigger` is the PDU of the write.
    pub fn triggered(frames: &Arc<FrameTable>, trigger: &[u8], read: Read, data: Vec<u8>) -> Self {
        Self::Triggered {
            frames: frames.clone(),
            read,
            data,
            acknowledgement: trigger
                .iter()
                .copied()
                .take(pdu::ACKNOWLEDGED_BYTES)
                .collect(),
        }
    }

    pub fn refusal(key: ReplyKey, code: u8) -> Self {
        Self::Refusal { key, code, form: 0 }
    }

    /// The values that it carries.
    pub fn data_mut(&mut self) -> Option<&mut Vec<u8>> {
        match self {
            Self::Acknowledgement(_) | Self::Refusal { .. } => None,
            Self::Data { data, .. } | Self::Triggered { data, .. } => Some(data),
        }
    }

    /// `framing` is that of the request.
    pub fn frame(&self, framing: &Framing, transaction: u16, form: ReplyForm) -> Vec<u8> {
        let message = match self {
            Self::Data { read, data } => Message::Data { read: *read, data },
            Self::Triggered {
                frames, read, data, ..
            } if *framing == Framing::RTU => {
                return Framing::Table(frames.clone()).frame(
                    0,
                    form.unit,
                    Message::Data { read: *read, data },
                );
            }
            // A converter passes on only what is Modbus.
            Self::Triggered {
                acknowledgement, ..
            }
            | Self::Acknowledgement(acknowledgement) => Message::Pdu(acknowledgement),
            &Self::Refusal { key, code, form } => Message::Refusal { key, code, form },
        };
        let mut frame = framing.frame(transaction, form.unit, message);
        Wrapping::with_crc(form.crc).apply(framing, &mut frame);
        frame
    }
}
