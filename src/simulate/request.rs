//! Takes requests out of a client's bytes, with the framings that a master uses.

use std::sync::Arc;
use std::time::Duration;

use crate::map::Read;
use crate::map::frame::FrameTable;
use crate::protocol::framing::{
    self, Expecting, Found, Framing, Message, MoreBytes, ReplyKey, Scan,
};

/// The longest request: 253 bytes in Modbus ASCII.
pub const MAX_BYTES: usize = 513;
/// An unfinished request is forgotten after this silence, and a whole but damaged one is judged after the shorter.
const UNFINISHED_SILENCE: Duration = Duration::from_millis(250);
const DAMAGED_SILENCE: Duration = Duration::from_millis(10);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Request {
    pub framing: Framing,
    /// `None` is for any device.
    pub unit: Option<u8>,
    /// That of the reply that it calls for.
    pub key: ReplyKey,
    /// `None` unless it is a well-formed read.
    pub read: Option<Read>,
    /// The Modbus PDU, or the frame's data.
    pub payload: Vec<u8>,
}

/// Takes the first request out of `inbox`, with all that came before it.
pub fn take(inbox: &mut Vec<u8>, framings: &[Framing]) -> Option<Request> {
    let search = framing::search(
        framings,
        inbox,
        &[],
        Expecting::Requests,
        MoreBytes::WillNotCome,
    );
    let Found::Frame(frame) = search.found else {
        return None;
    };
    let request = Request {
        unit: frame.names_unit.then_some(frame.unit),
        key: frame.key,
        read: frame.read,
        payload: frame.payload.to_vec(),
        framing: frame.framing,
    };
    let end = search.junk + frame.length;
    inbox.drain(..end);
    Some(request)
}

impl Request {
    /// The registers that it asks for, if it is a Modbus write that these frames answer.
    pub fn triggers(&self, frames: &Arc<FrameTable>) -> Option<Read> {
        let read = frames.known(self.key.number()?)?.registers?;
        let trigger = Framing::Table(frames.clone()).frame(0, 0, Message::Read(read));
        let frame = Framing::RTU.scan(&trigger, Expecting::Requests).frame()?;
        (frame.payload.to_vec() == self.payload).then_some(read)
    }
}

/// What bytes that hold no request look like to a device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BadRequest {
    BadCrc {
        unit: u8,
        function: u8,
    },
    /// With the code of the refusal that they earn.
    Damaged(u8),
    Unfinished(u8),
    Noise,
}

impl BadRequest {
    pub fn of(bytes: &[u8], framing: &Framing) -> Self {
        let scan = framing.scan(bytes, Expecting::Requests);
        let Some(table) = framing.objects() else {
            return match (scan, bytes) {
                (Scan::Damaged, &[unit, function, ..]) if *framing == Framing::RTU => {
                    Self::BadCrc { unit, function }
                }
                _ => Self::Noise,
            };
        };
        let codes = table.simulator();
        let bad_request = match scan {
            Scan::Partial { .. } => codes.unfinished.map(Self::Unfinished),
            Scan::Damaged | Scan::DamagedSoFar => codes.bad_checksum.map(Self::Damaged),
            Scan::Junk | Scan::Frame(_) | Scan::FrameSoFar(_) => codes.bad_start.map(Self::Damaged),
        };
        bad_request.unwrap_or(Self::Noise)
    }

    /// How long the line must be quiet before the device gives up on it.
    pub fn timeout(self) -> Duration {
        match self {
            Self::Noise | Self::Unfinished(_) => UNFINISHED_SILENCE,
            Self::BadCrc { .. } | Self::Damaged(_) => DAMAGED_SILENCE,
        }
    }
}
