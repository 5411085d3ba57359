//! A reply of several frames, which is taken as one.

use super::parse::{Parser, Stop};
use crate::map::frame::{Form, FormKind, FrameTable};
use crate::protocol::framing::Payload;

/// A frame, or a run of them.
#[derive(Clone, Copy)]
pub struct Extent<'a> {
    pub payload: Payload<'a>,
    /// On the wire.
    pub length: usize,
}

/// `first` has read the frame that `wire` starts with. Also says whether more frames may yet join it.
pub fn extent<'a>(
    table: &FrameTable,
    form: &Form,
    wire: &'a [u8],
    first: &Parser<'_, 'a>,
) -> (Extent<'a>, bool) {
    let most = table.most_frames(first.values.command());
    let stride = first.length();
    if form.kind != FormKind::Reply || most == 1 || first.values.is_refusal() {
        return (
            Extent {
                payload: first.data(),
                length: stride,
            },
            false,
        );
    }
    let mut length = stride;
    let mut may_go_on = false;
    for _ in 1..most {
        let mut next = Parser::new(table, form, &wire[length..]);
        match next.parse(&form.fields) {
            Ok(()) if next.values == first.values => length += stride,
            outcome => {
                may_go_on = outcome == Err(Stop::TooFewBytes);
                break;
            }
        }
    }
    let data = first.data_place();
    let payload = Payload::Run {
        wire: &wire[data.start..length],
        bytes: data.len(),
        stride,
    };
    (Extent { payload, length }, may_go_on)
}
