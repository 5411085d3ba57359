//! Takes a device's secrets out of frames, and leaves frames that still pass their checks. No I/O.

use crate::map::{Map, NeverRead, Table};
use crate::protocol::wire::{Dialect, Frame, Kind, Scan, ea, jk};
use crate::protocol::{Seen, Verdict};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Secret {
    range: NeverRead,
    bytes_per_address: usize,
}

#[derive(Debug, Default)]
pub struct Secrets(Vec<Secret>);

/// The frame in `seen`, which the bus does not parse when it is the sender.
pub fn frame_of<'a>(seen: &Seen<'a>) -> Option<Frame<'a>> {
    match (seen.verdict, seen.dialect.scan(seen.bytes, &|_, _| false)) {
        (Verdict::Sent | Verdict::Echo, Scan::Frame(frame)) => Some(frame),
        _ => seen.frame.cloned(),
    }
}

impl Secrets {
    pub fn add(&mut self, map: &Map) {
        for &range in map.never_read.iter().filter(|range| range.secret) {
            let bytes_per_address =
                range.table.bytes_per_item() / map.address_step(range.table) as usize;
            let secret = Secret {
                range,
                bytes_per_address,
            };
            if !self.0.contains(&secret) {
                self.0.push(secret);
            }
        }
    }

    /// The bytes that may be shown; `None` if they could hold a secret and nothing says where.
    pub fn blank(&self, seen: &Seen) -> Option<Vec<u8>> {
        let as_it_is = || seen.bytes.to_vec();
        let Some(frame) = frame_of(seen) else {
            return self.0.is_empty().then(as_it_is);
        };
        let mut payload = frame.payload.to_vec();
        let address = frame.shape.size;
        match (frame.kind, frame.shape.function) {
            (Kind::JkBlock(block), _) => {
                self.wipe(&[Table::Holding], block.base, &mut payload);
                return Some(jk::with_data(seen.bytes, &payload));
            }
            (Kind::Refusal(_), _) | (Kind::Request, 1..=4) | (Kind::Reply, 15 | 16) => {}
            _ if seen.dialect == Dialect::Ea => {
                if self.0.iter().any(|secret| {
                    secret
                        .range
                        .overlaps(Table::Object, address.into()..u32::from(address) + 1)
                }) {
                    payload.fill(0);
                }
                return Some(ea::telegram(
                    *seen.bytes.first()?,
                    frame.unit,
                    address as u8,
                    &payload,
                ));
            }
            (Kind::Reply, 1..=4) => match seen.read {
                Some(read) => self.wipe(&[read.table], read.address, payload.get_mut(2..)?),
                None => return self.0.is_empty().then(as_it_is),
            },
            (_, function) => {
                // A device may take writes for what it serves as inputs.
                let tables = match function {
                    5 | 15 => [Table::Coil, Table::Discrete],
                    _ => [Table::Holding, Table::Input],
                };
                let data = payload.get_mut(if function < 15 { 3 } else { 6 }..)?;
                self.wipe(
                    &tables,
                    address,
                    if function == 5 {
                        data.get_mut(..1)?
                    } else {
                        data
                    },
                );
            }
        }
        if payload == *frame.payload {
            return Some(as_it_is());
        }
        let mut bytes = Vec::new();
        seen.dialect
            .wrap(frame.shape.transaction, frame.unit, &payload, &mut bytes);
        Some(bytes)
    }

    /// `data` starts at `address`. Of packed coils, each byte that holds a secret one goes whole.
    fn wipe(&self, tables: &[Table], address: u16, data: &mut [u8]) {
        for Secret {
            range,
            bytes_per_address,
        } in self
            .0
            .iter()
            .filter(|secret| tables.contains(&secret.range.table))
        {
            let offset = |at: usize| at.saturating_sub(address.into()) * bytes_per_address;
            let (start, end) = (offset(range.from.into()), offset(usize::from(range.to) + 1));
            let (start, end) = if range.table.has_bits() {
                (start / 8, end.div_ceil(8))
            } else {
                (start, end)
            };
            data.iter_mut()
                .take(end)
                .skip(start)
                .for_each(|byte| *byte = 0);
        }
    }
}
