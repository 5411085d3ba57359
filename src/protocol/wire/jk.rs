//! JK's 300-byte frames: a block of the register map in little-endian, sent for a trigger write.

use std::ops::Range;

use super::{Frame, Kind, ReplyKey, Scan, rtu};
use crate::map::{Read, Table};

pub const MAGIC: [u8; 4] = [0x55, 0xAA, 0xEB, 0x90];
pub const FRAME_BYTES: usize = 300;
/// Where the block lies in the frame; the last byte is the sum of the others.
pub const DATA: Range<usize> = 6..298;
const TRAILER_BYTES: usize = 8;
/// Some adapters add zeros between the frame and its acknowledgement.
const MAX_STRAY_ZEROS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Block {
    pub frame_type: u8,
    pub base: u16,
    pub trigger: u16,
}

impl Block {
    pub const SETTINGS: Self = Self {
        frame_type: 1,
        base: 0x1000,
        trigger: 0x161E,
    };
    pub const LIVE: Self = Self {
        frame_type: 2,
        base: 0x1200,
        trigger: 0x1620,
    };
    pub const INFO: Self = Self {
        frame_type: 3,
        base: 0x1400,
        trigger: 0x161C,
    };
    /// Their triggers are the only writes that this protocol can send: a factory reset lies next door.
    pub const ALL: [Self; 3] = [Self::LIVE, Self::SETTINGS, Self::INFO];

    pub fn read(self) -> Read {
        Read {
            table: Table::Holding,
            address: self.base,
            count: DATA.len() as u16 / 2,
        }
    }

    pub fn holding(read: Read) -> Option<Self> {
        Self::ALL.into_iter().find(|block| block.read() == read)
    }

    /// The PDU that asks for it.
    pub fn trigger_pdu(self) -> [u8; 8] {
        let [high, low] = self.trigger.to_be_bytes();
        [16, high, low, 0, 1, 2, 0, 0]
    }

    /// The frame and its acknowledgement, around the block's bytes.
    pub fn encode(self, unit: u8, data: &[u8]) -> Vec<u8> {
        let mut out = [&MAGIC[..], &[self.frame_type, 0], data].concat();
        out.resize(FRAME_BYTES - 1, 0);
        out.push(sum(&out));
        rtu::wrap(unit, &self.trigger_pdu()[..5], &mut out);
        out
    }
}

/// The info block's Bluetooth password, the passcode after the serial number, and the settings password.
const PASSWORDS: [Range<usize>; 3] = [0x38..0x48, 0x5B..0x60, 0x70..0x80];

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte))
}

/// A frame as it was received, with other data in it.
pub fn with_data(frame: &[u8], data: &[u8]) -> Vec<u8> {
    let mut out = frame.to_vec();
    if let Some((check, body)) = out.get_mut(..FRAME_BYTES).and_then(<[u8]>::split_last_mut) {
        body[DATA]
            .iter_mut()
            .zip(data)
            .for_each(|(byte, new)| *byte = *new);
        *check = sum(body);
    }
    out
}

/// `None` if no such frame starts here.
pub(super) fn scan(bytes: &[u8]) -> Option<Scan<'_>> {
    if bytes.len() <= MAGIC.len() {
        return MAGIC
            .starts_with(bytes)
            .then_some(Scan::Partial { awaited: false });
    }
    let block = Block::ALL
        .into_iter()
        .find(|block| bytes.starts_with(&MAGIC) && block.frame_type == bytes[4])?;
    let Some((frame, after)) = bytes.split_at_checked(FRAME_BYTES) else {
        return Some(Scan::Partial { awaited: true });
    };
    // An 8-bit sum lets one in 256 through, so a frame cut short by the next one is also known by that one's start.
    if sum(&frame[..FRAME_BYTES - 1]) != frame[FRAME_BYTES - 1]
        || frame[1..].windows(4).any(|part| part == MAGIC)
    {
        return Some(Scan::Damaged);
    }
    for zeros in 0..=after
        .iter()
        .take(MAX_STRAY_ZEROS)
        .take_while(|&&byte| byte == 0)
        .count()
    {
        let Some(trailer) = after.get(zeros..zeros + TRAILER_BYTES) else {
            return Some(Scan::Partial { awaited: true });
        };
        if trailer[1..6] == block.trigger_pdu()[..5] && rtu::is_intact(trailer) {
            let mut data = frame[DATA].to_vec();
            if block == Block::INFO {
                PASSWORDS
                    .into_iter()
                    .for_each(|password| data[password].fill(0));
            }
            return Some(Scan::Frame(Frame {
                unit: trailer[0],
                kind: Kind::JkBlock(block),
                shape: ReplyKey::new(16, block.trigger),
                payload: data.into(),
                length: FRAME_BYTES + zeros + TRAILER_BYTES,
            }));
        }
    }
    Some(Scan::Damaged)
}
