//! What a frame says, and why it was not used, in words.

use super::blank::frame_of;
use crate::map::{Read, Table};
use crate::protocol::wire::{Dialect, Frame, Kind, pdu};
use crate::protocol::{Refusal, Seen, Verdict};

pub fn of(seen: &Seen) -> String {
    let content =
        frame_of(seen).map(|frame| format!("unit {} {}", frame.unit, content(&frame, seen)));
    let remark = match seen.verdict {
        Verdict::Sent | Verdict::Accepted => None,
        Verdict::Echo => Some("ignored, the adapter's echo"),
        Verdict::Request => Some("from another master"),
        Verdict::Junk => Some("rejected, no frame"),
        Verdict::Damaged => Some("rejected, bad CRC or checksum"),
        Verdict::Late => Some("rejected, late for an earlier request"),
        Verdict::Foreign => {
            Some("rejected, no request has this unit, function, length and transaction id")
        }
        Verdict::Ambiguous => Some("rejected, cannot be tied to one request"),
    };
    content
        .as_deref()
        .into_iter()
        .chain(remark)
        .collect::<Vec<_>>()
        .join(", ")
}

fn content(frame: &Frame, seen: &Seen) -> String {
    let (function, size) = (frame.shape.function, frame.shape.size);
    let read = match seen.dialect {
        Dialect::Ea => Some(Read {
            table: Table::Object,
            address: size,
            count: 1,
        }),
        _ if frame.kind == Kind::Request => pdu::requested(&frame.payload).or(seen.read),
        _ => seen.read,
    };
    match (frame.kind, read) {
        (Kind::Refusal(code), _) => {
            let refusal = if seen.dialect == Dialect::Ea {
                Refusal::ea(code)
            } else {
                Refusal::modbus(code)
            };
            let cause = match refusal {
                Refusal::Function => "no such function",
                Refusal::Address => "refused address",
                Refusal::Busy => "busy",
                Refusal::Gateway => "nothing behind the gateway",
                Refusal::Other => "device error",
            };
            format!("exception 0x{code:02X} ({cause})")
        }
        (Kind::JkBlock(block), _) => format!("frame of {}", block.read()),
        (Kind::Request, Some(read)) => format!("read {read}"),
        (Kind::Request, None) => format!("write at 0x{size:04X} with function {function}"),
        (Kind::Reply, _) if function > 4 => format!("acknowledges the write at 0x{size:04X}"),
        (Kind::Reply, Some(read)) => format!("data of {read}"),
        (Kind::Reply, None) => format!("data for function {function}"),
    }
}
