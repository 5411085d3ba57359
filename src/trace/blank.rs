//! Takes a device's secrets out of frames, and leaves frames that still pass their checks. No I/O.

use std::ops::Range;
use std::sync::Arc;

use crate::map::{Map, NeverRead, Protocol, Read, ReplyLayout, Table};
use crate::protocol::framing::{Contents, Expecting, Frame, Framing, Kind};
use crate::protocol::{Seen, Verdict, secrets_in};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Secret {
    range: NeverRead,
    bytes_per_address: usize,
}

/// An object that has a secret at no fixed place.
#[derive(Debug, PartialEq, Eq)]
struct LaidOutObject {
    protocol: Protocol,
    number: u16,
    layout: Arc<ReplyLayout>,
}

/// Those of all the devices on one bus.
#[derive(Debug, Default)]
pub struct Secrets {
    ranges: Vec<Secret>,
    objects: Vec<LaidOutObject>,
    /// In those, or where a description of frames says.
    exist: bool,
}

/// The frame in `seen`, which the bus does not parse when it is the sender.
pub fn frame_of<'a>(seen: &Seen<'a>) -> Option<Frame<'a>> {
    if let Verdict::Sent | Verdict::Echo = seen.verdict {
        return seen.framing.scan(seen.bytes, Expecting::Requests).frame();
    }
    seen.frame.cloned()
}

impl Secrets {
    pub fn add(&mut self, map: &Map) {
        for &range in map.never_read.iter().filter(|range| range.secret) {
            let bytes_per_address = map.bytes_per_address(range.table);
            let secret = Secret {
                range,
                bytes_per_address,
            };
            if !self.ranges.contains(&secret) {
                self.ranges.push(secret);
            }
            self.exist = true;
        }
        self.add_layouts(map);
        for frames in map.protocols().filter_map(|protocol| protocol.frames()) {
            self.exist |= frames
                .commands
                .iter()
                .any(|command| !command.secrets.is_empty());
        }
    }

    fn add_layouts(&mut self, map: &Map) {
        for block in &map.blocks {
            let Some(layout) = block.layout.clone().filter(|layout| layout.has_secrets()) else {
                continue;
            };
            let object = LaidOutObject {
                protocol: map.protocol.clone(),
                number: *block.range.start(),
                layout,
            };
            if !self.objects.contains(&object) {
                self.objects.push(object);
            }
            self.exist = true;
        }
    }

    /// Where the maps' layouts find secrets in a reply to `read`.
    fn laid_out_in(&self, frame: &Frame, read: Read) -> Vec<Range<usize>> {
        let protocol = frame.framing.protocol();
        let objects = self.objects.iter();
        objects
            .filter(|object| object.protocol == protocol && object.number == read.address)
            .flat_map(|object| object.layout.secrets_in(&frame.payload.to_vec()))
            .collect()
    }

    /// The bytes that may be shown; `None` if they could hold a secret and nothing says where.
    pub fn blank(&self, seen: &Seen) -> Option<Vec<u8>> {
        let unless_secrets = || (!self.exist).then(|| seen.bytes.to_vec());
        let Some(frame) = frame_of(seen) else {
            return unless_secrets();
        };
        let mut payload = frame.payload.to_vec();
        match frame.contents(seen.read) {
            Contents::Nothing => {}
            Contents::Unknown => return unless_secrets(),
            Contents::At {
                tables,
                address,
                bytes,
            } => self.wipe(&tables, address, payload.get_mut(bytes)?),
        }
        if let (Kind::Reply, Some(read)) = (frame.kind, frame.read.or(seen.read)) {
            let fixed = secrets_in(&frame.framing, read, payload.len());
            for secret in fixed.chain(self.laid_out_in(&frame, read)) {
                payload[secret].fill(0);
            }
        }
        if frame.payload.bytes().eq(payload.iter().copied()) {
            return Some(seen.bytes.to_vec());
        }
        Framing::rewrite(&frame, seen.bytes, &payload)
    }

    /// `data` starts at `address`.
    fn wipe(&self, tables: &[Table], address: u16, data: &mut [u8]) {
        for secret in self
            .ranges
            .iter()
            .filter(|secret| tables.contains(&secret.range.table))
        {
            let Range { start, end } = secret.place_from(address);
            for byte in data.iter_mut().take(end).skip(start) {
                *byte = 0;
            }
        }
    }
}

impl Secret {
    /// Where it starts and ends in data from `address` on. An object goes whole, and so does each byte of
    /// packed coils that holds a secret one.
    fn place_from(&self, address: u16) -> Range<usize> {
        let NeverRead {
            table, from, to, ..
        } = self.range;
        let offset = |at: usize| at.saturating_sub(address.into()) * self.bytes_per_address;
        let start = offset(from.into());
        let end = offset(usize::from(to) + 1);
        match table {
            Table::Object if (from..=to).contains(&address) => 0..usize::MAX,
            Table::Object => 0..0,
            Table::Coil | Table::Discrete => start / 8..end.div_ceil(8),
            Table::Holding | Table::Input => start..end,
        }
    }
}
