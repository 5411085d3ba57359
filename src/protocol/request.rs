//! A request, as far as it decides which reply is its own.

use super::Failure;
use super::framing::{Frame, Framing, Header, ReplyKey, Stated};
use crate::map::{Misfit, Read};

/// Ours or another master's. The master, the listener and a recording all pair replies by it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub framing: Framing,
    pub unit: u8,
    /// That of the reply that it calls for.
    pub key: ReplyKey,
    /// `None` for a write.
    pub read: Option<Read>,
}

impl Request {
    pub fn reading(framing: Framing, unit: u8, read: Read) -> Self {
        Self {
            key: framing.reply_key(read),
            framing,
            unit,
            read: Some(read),
        }
    }

    /// The one that a frame of [`super::framing::Kind::Request`] makes.
    pub fn made_by(frame: &Frame) -> Self {
        Self {
            framing: frame.framing.clone(),
            unit: frame.unit,
            key: frame.key,
            read: frame.read,
        }
    }

    /// The unit that a frame which follows this request is taken to be from.
    pub fn sender_of(&self, frame: &Frame) -> u8 {
        if self.framing.any_unit_answers(self.unit) || frame.units().contains(&self.unit) {
            self.unit
        } else {
            frame.unit
        }
    }

    /// Whether a frame with this header could be its reply or its refusal.
    pub fn is_answered_by(&self, header: Header) -> bool {
        header.unit == self.unit && self.key.is_answered_by(header.kind, header.key)
    }

    /// Why a frame from the right unit, with this header, does not answer it.
    pub fn wrong_length(&self, header: Header) -> Failure {
        match (self.key.stated, header.key.stated) {
            (Stated::Length(expected), Stated::Length(received))
                if self.framing.objects().is_some() =>
            {
                Failure::Misfit(Misfit::Length {
                    expected: expected.into(),
                    received: received.into(),
                })
            }
            _ => Failure::WrongLength,
        }
    }

    /// Whether a frame of any framing could be its reply or its refusal.
    pub fn is_answered_by_frame(&self, frame: &Frame) -> bool {
        let header = Header {
            unit: self.sender_of(frame),
            ..frame.header()
        };
        self.framing.unit_id(0) == frame.framing.unit_id(0) && self.is_answered_by(header)
    }
}
