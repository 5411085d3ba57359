//! What a listener makes of a frame.

use crate::map::{Misfit, Protocol, Read};
use crate::protocol::Cure;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Heard {
    /// `data` is as [`crate::protocol::Master::data`] gives it.
    Data {
        unit: u8,
        protocol: Protocol,
        read: Read,
        data: Vec<u8>,
    },
    /// A reply that could belong to more than one range, or to none that is known.
    Dropped { unit: u8 },
    /// This reply is not of the map. It answers `read`, if its request was heard.
    Misfit {
        unit: u8,
        read: Option<Read>,
        why: Misfit,
        frame: Vec<u8>,
    },
    /// What followed the request for `read` would be its reply, with a setting.
    Bent { unit: u8, read: Read, cure: Cure },
    /// An exception, or a write's acknowledgement.
    Other { unit: u8, refused: bool },
    /// A read was asked for, and no data for it came.
    Missed { unit: u8, read: Read, why: Miss },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Miss {
    Silence,
    Refusal,
    /// Something came that could not be used, or the device was busy.
    Damage,
}

impl Heard {
    pub fn unit(&self) -> u8 {
        let (Self::Data { unit, .. }
        | Self::Dropped { unit }
        | Self::Misfit { unit, .. }
        | Self::Bent { unit, .. }
        | Self::Other { unit, .. }
        | Self::Missed { unit, .. }) = *self;
        unit
    }

    pub(super) fn is_data_for(&self, missed: &Self) -> bool {
        matches!((self, missed), (Self::Data { read, .. }, Self::Missed { read: wanted, .. }) if read == wanted)
    }

    /// Whether the unit itself sent something.
    pub fn is_reply(&self) -> bool {
        !matches!(self, Self::Missed { .. })
    }
}
