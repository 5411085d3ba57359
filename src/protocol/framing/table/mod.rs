//! The one framing of the makers' own protocols, driven by a map's [`FrameTable`].

mod checksum;
mod parse;
mod write;

use std::sync::Arc;

pub use write::{rewrite, write};

use super::{Expecting, Frame, Framing, Kind, ReplyKey, Scan};
use crate::map::Read;
use crate::map::frame::{FieldName, Form, FormKind, FrameTable};
use parse::{Parser, Stop, Values};

/// So many fixed bytes at a frame's start are seldom noise.
const TELLING_MARK: usize = 2;

pub fn scan<'a>(table: &Arc<FrameTable>, bytes: &'a [u8], expecting: Expecting) -> Scan<'a> {
    let request = scan_forms(table, bytes, expecting, Form::is_request);
    if let Expecting::Requests = expecting {
        return request;
    }
    let reply = scan_replies(table, bytes, expecting);
    match &request {
        Scan::Frame(frame) if is_surely_request(table, frame) => request,
        _ => reply.or(request),
    }
}

pub fn scan_replies<'a>(
    table: &Arc<FrameTable>,
    bytes: &'a [u8],
    expecting: Expecting,
) -> Scan<'a> {
    scan_forms(table, bytes, expecting, |form| !form.is_request())
}

/// Requests and replies may be laid out alike. A reply's code then tells them apart; failing that, a read is
/// known by the data that it is sent with.
fn is_surely_request(table: &FrameTable, frame: &Frame) -> bool {
    let Some(read) = frame.read.filter(|_| !table.replies_have(FieldName::Code)) else {
        return false;
    };
    let command = table.command_for(read).unwrap_or(0);
    frame
        .payload
        .bytes()
        .eq(write::read_data(table, frame.unit, command))
}

fn scan_forms<'a>(
    table: &Arc<FrameTable>,
    bytes: &'a [u8],
    expecting: Expecting,
    is_wanted: fn(&Form) -> bool,
) -> Scan<'a> {
    let forms = table.forms.iter().filter(|form| is_wanted(form));
    forms
        .map(|form| scan_form(table, form, bytes, expecting))
        .fold(Scan::Junk, Scan::or)
}

fn scan_form<'a>(
    table: &Arc<FrameTable>,
    form: &Form,
    bytes: &'a [u8],
    expecting: Expecting,
) -> Scan<'a> {
    let mut parser = Parser::new(table, form, bytes);
    let stop = match parser.parse(&form.fields) {
        Ok(()) => return Scan::Frame(frame(table, form, &parser)),
        Err(stop) => stop,
    };
    let is_sure = parser.is_past_head() && is_likely(table, form, &parser.values, expecting);
    match stop {
        Stop::TooFewBytes => Scan::Partial { is_sure },
        Stop::Mismatch if is_sure => Scan::Damaged,
        Stop::Mismatch => Scan::Junk,
    }
}

/// Whether a frame whose head has these values is more than noise that looks like one.
fn is_likely(table: &FrameTable, form: &Form, values: &Values, expecting: Expecting) -> bool {
    if table.file.hex || form.start_mark().len() >= TELLING_MARK {
        return true;
    }
    match expecting {
        Expecting::Requests => true,
        Expecting::Replies(is_awaited) => {
            kind(form, values) == Kind::Reply
                && is_awaited(values.unit(), reply_key(table, values.command()))
        }
    }
}

fn kind(form: &Form, values: &Values) -> Kind {
    let code = values.get(FieldName::Code).unwrap_or(0) as u8;
    match form.kind {
        FormKind::Read | FormKind::Write => Kind::Request,
        FormKind::Reply if code == 0 => Kind::Reply,
        FormKind::Reply | FormKind::Refusal => Kind::Refusal(code),
    }
}

fn frame<'a>(table: &Arc<FrameTable>, form: &Form, parser: &Parser<'_, 'a>) -> Frame<'a> {
    let values = &parser.values;
    let kind = kind(form, values);
    let payload = parser.data();
    let has_commands = table.number(FormKind::Read, FieldName::Command).is_some();
    let data_bytes = match kind {
        Kind::Request if form.kind == FormKind::Read => {
            Some(values.get(FieldName::WantedLength).unwrap_or(0).into())
        }
        Kind::Reply if table.replies_have(FieldName::Command) || !has_commands => {
            Some(payload.byte_count())
        }
        _ => None,
    };
    Frame {
        framing: Framing::Table(table.clone()),
        unit: values.unit(),
        names_unit: values.get(FieldName::Address).is_some()
            && values.get(FieldName::Broadcast) != Some(1),
        kind,
        key: reply_key(
            table,
            if kind.is_refusal() {
                0
            } else {
                values.command()
            },
        ),
        read: data_bytes.and_then(|bytes| table.read_for(values.command(), bytes)),
        payload,
        length: parser.length(),
    }
}

pub fn reply_key(table: &FrameTable, command: u16) -> ReplyKey {
    let detail = if table.replies_have(FieldName::Command) {
        command
    } else {
        0
    };
    ReplyKey::new(table.file.modbus_function.unwrap_or(0), detail)
}

pub fn sizes(table: &FrameTable, read: Read) -> (usize, usize) {
    let size = |kind, data_bytes| {
        let form = table.forms_of(kind).next();
        form.map_or(0, |form| form.wire_bytes(table.file.hex, data_bytes))
    };
    let sent = write::read_data(table, 0, table.command_for(read).unwrap_or(0));
    (
        size(FormKind::Read, sent.count()),
        size(FormKind::Reply, read.bytes()),
    )
}
