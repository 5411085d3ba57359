//! What a frame says, and why it was not used, in words.

use super::blank::frame_of;
use crate::codec::First;
use crate::protocol::framing::{Frame, Kind};
use crate::protocol::{Refusal, Seen, Verdict};

pub fn of(seen: &Seen) -> String {
    let content = frame_of(seen).map(|frame| {
        format!(
            "unit {} {}{}",
            frame.unit,
            content(&frame, seen),
            bend(&frame)
        )
    });
    let remark = match seen.verdict {
        Verdict::Sent | Verdict::Accepted => None,
        Verdict::Echo => Some("ignored, the adapter's echo"),
        Verdict::Request => Some("from another master"),
        Verdict::Junk => Some("rejected, no frame"),
        Verdict::Damaged if seen.frame.is_some() => {
            Some("rejected, not as `reply_crc`, `reply_unit` and `relaxed_length` allow")
        }
        Verdict::Damaged => Some("rejected, bad CRC or checksum"),
        Verdict::Late => Some("rejected, late for an earlier request"),
        Verdict::Foreign => {
            Some("rejected, no request has this unit, function, length and transaction id")
        }
        Verdict::Ambiguous => Some("rejected, cannot be tied to one request"),
    };
    match (content, remark) {
        (Some(content), Some(remark)) => format!("{content}, {remark}"),
        (Some(content), None) => content,
        (None, remark) => remark.unwrap_or_default().into(),
    }
}

fn content(frame: &Frame, seen: &Seen) -> String {
    let function = frame.key.function;
    let address = frame.key.number().unwrap_or(0);
    let has_objects = frame.framing.objects().is_some();
    match (frame.kind, frame.read.or(seen.read)) {
        (Kind::Refusal(code), _) => format!(
            "exception 0x{code:02X} ({})",
            cause(frame.framing.refusal(code))
        ),
        (Kind::Request, Some(read)) => format!("read {read}"),
        (Kind::Request, None) if has_objects => "a write, or a read with other data".into(),
        (Kind::Request, None) => format!("write at 0x{address:04X} with function {function}"),
        (Kind::Acknowledgement, _) => format!("acknowledges the write at 0x{address:04X}"),
        (Kind::Reply, Some(read)) if frame.unasked_read().is_some() => format!("frame of {read}"),
        (Kind::Reply, Some(read)) => format!("data of {read}"),
        (Kind::Reply, None) if has_objects => "data".into(),
        (Kind::Reply, None) => format!("data for function {function}"),
    }
}

/// How its wrapping departs from the standard, as words to put after its content.
fn bend(frame: &Frame) -> String {
    match (frame.wrapping.crc, frame.wrapping.false_length) {
        (Some(First::High), _) => " (CRC high byte first)".into(),
        (_, Some(length)) => format!(" (its header states a length of {length})"),
        _ => String::new(),
    }
}

fn cause(refusal: Refusal) -> &'static str {
    match refusal {
        Refusal::Function => "no such function",
        Refusal::Address => "refused address",
        Refusal::Busy => "busy",
        Refusal::Gateway => "nothing behind the gateway",
        Refusal::Other => "device error",
    }
}
