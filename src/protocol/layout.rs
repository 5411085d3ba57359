//! How a reply's payload becomes bytes at fixed places, which is all that a device's image takes.

use std::ops::Range;

use super::framing::Framing;
use crate::map::{Misfit, Read};

/// The function and the byte count.
const MODBUS_HEAD_BYTES: usize = 2;

/// Appends the data of a reply to `read`: registers as on the wire, a byte for each coil, or a frame's data
/// with its secrets zeroed. An object may be of any length. `None` if the payload does not fit the read.
pub fn reply_data(framing: &Framing, read: Read, payload: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let Framing::Modbus(_) = framing else {
        let start = out.len();
        out.extend_from_slice(payload);
        for secret in secrets_in(framing, read, payload.len()) {
            out[start..][secret].fill(0);
        }
        return Some(());
    };
    let data = payload.get(MODBUS_HEAD_BYTES..)?;
    if data.len() != read.wire_bytes() {
        return None;
    }
    if read.table.has_bits() {
        out.extend((0..read.bytes()).map(|coil| (data[coil / 8] >> (coil % 8)) & 1));
    } else {
        out.extend_from_slice(data);
    }
    Some(())
}

/// Cuts the data of a reply to `read` down to one of its records, as a reply for that unit alone has it.
pub fn keep_record(framing: &Framing, read: Read, record: u8, data: &mut Vec<u8>) -> Option<()> {
    let (_, shape) = framing.objects()?.shape_of(read.address)?;
    shape.layout.as_ref()?.keep_record(data, record)
}

/// Why the data of a reply to `read` was not taken to have that reply's shape.
pub fn why_misfit(framing: &Framing, read: Read, data: &[u8]) -> Misfit {
    let shape = framing
        .objects()
        .and_then(|frames| frames.shape_of(read.address));
    shape
        .and_then(|(_, shape)| shape.records(data).err())
        .unwrap_or(Misfit::TwoMeanings)
}

/// The secrets that the framing itself knows of in the first `bytes` of a reply to `read`.
pub fn secrets_in(
    framing: &Framing,
    read: Read,
    bytes: usize,
) -> impl Iterator<Item = Range<usize>> {
    let command = match framing {
        Framing::Table(table) => table
            .command_for(read)
            .and_then(|number| table.known(number)),
        Framing::Modbus(_) => None,
    };
    let secrets = command.into_iter().flat_map(|command| &command.secrets);
    secrets.map(move |secret| secret.start.min(bytes)..secret.end.min(bytes))
}
