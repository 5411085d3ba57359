//! The one framing of the makers' own protocols, driven by a map's [`FrameTable`].

mod checksum;
mod parse;
mod run;
mod shape;
mod write;

use std::sync::Arc;

pub use write::{rewrite, write};

use super::{Expecting, Frame, Framing, Kind, Payload, ReplyKey, Scan, Stated, Subject};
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
    match (&request, &reply) {
        (Scan::Frame(as_request), Scan::Frame(as_reply))
            if is_request(table, as_request, as_reply) =>
        {
            request
        }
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
fn is_request(table: &FrameTable, as_request: &Frame, as_reply: &Frame) -> bool {
    as_request.read.is_some()
        && as_request.length >= as_reply.length
        && !table.some_reply_has(FieldName::Code)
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
        Ok(()) => {
            let (extent, may_go_on) = run::extent(table, form, bytes, &parser);
            let frame = frame(table, form, &parser, extent);
            return if may_go_on {
                Scan::FrameSoFar(frame)
            } else {
                Scan::Frame(frame)
            };
        }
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
    if table.file.hex || form.start_mark().len() >= TELLING_MARK || form.runs_to_mark() {
        return true;
    }
    match expecting {
        Expecting::Requests => true,
        Expecting::Replies(is_awaited) => {
            let stated_bytes = values.get(FieldName::Length).map(usize::from);
            let bytes = form.data().and_then(|data| data.bytes).or(stated_bytes);
            kind(form, values) == Kind::Reply
                && is_awaited(values.unit(), key_by_head(table, form, values, bytes))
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

fn frame<'a>(
    table: &Arc<FrameTable>,
    form: &Form,
    parser: &Parser,
    extent: run::Extent<'a>,
) -> Frame<'a> {
    let values = &parser.values;
    let payload = extent.payload;
    let mut frame = Frame {
        framing: Framing::Table(table.clone()),
        unit: values.unit(),
        names_unit: values.get(FieldName::Address).is_some()
            && values.get(FieldName::Broadcast) != Some(1),
        subject: Subject::Sender,
        kind: kind(form, values),
        key: ReplyKey::of_refusal(function(table)),
        read: None,
        payload,
        length: extent.length,
        wrapping: super::Wrapping::default(),
    };
    match frame.kind {
        // Not even its code can be taken to mean what ours do.
        _ if parser.is_other_dialect => {
            frame.kind = Kind::Reply;
            frame.subject = Subject::OtherDialect;
        }
        Kind::Request => {
            frame.key = reply_key(table, values.command(), None);
            frame.read = requested(table, form, values, payload);
        }
        Kind::Reply => {
            let bytes = payload.byte_count();
            let command = stated_command(table, form, values);
            frame.key = key_by_head(table, form, values, Some(bytes));
            frame.read = command.and_then(|command| table.read_for(command, bytes));
            shape::classify(table, command, &mut frame);
        }
        Kind::Refusal(_) | Kind::Acknowledgement => {}
    }
    frame
}

/// That of a reply, if it names one or there is only one.
fn stated_command(table: &FrameTable, form: &Form, values: &Values) -> Option<u16> {
    let is_stated = form.number(FieldName::Command).is_some() || table.replies_tell_object();
    is_stated.then(|| values.command())
}

/// A reply's key, as far as what comes before its data tells.
fn key_by_head(table: &FrameTable, form: &Form, values: &Values, bytes: Option<usize>) -> ReplyKey {
    match stated_command(table, form, values) {
        Some(command) if !table.shapes.is_empty() => reply_key(table, command, None),
        None if !table.shapes.is_empty() => ReplyKey::new(0, Stated::Unknown),
        _ => reply_key(table, values.command(), bytes),
    }
}

/// Unless the map says so, a request is a read only with the data that we would send. Other data may ask for another page or
/// pack, or make it a write.
fn requested(table: &FrameTable, form: &Form, values: &Values, data: Payload) -> Option<Read> {
    let ours = write::read_data(table, form, values.unit(), values.command());
    let may_differ = form.data().is_some_and(|data| data.may_differ);
    if form.kind != FormKind::Read || !(may_differ || data.bytes().eq(ours)) {
        return None;
    }
    let wanted = values.get(FieldName::WantedLength).unwrap_or(0);
    table.read_for(values.command(), wanted.into())
}

fn function(table: &FrameTable) -> u8 {
    table.file.modbus_function.unwrap_or(0)
}

/// Where a reply does not name its command, the shape or the length of its data must do.
pub fn reply_key(table: &FrameTable, command: u16, data_bytes: Option<usize>) -> ReplyKey {
    let stated = match data_bytes {
        _ if table.is_among_modbus() => Stated::Address(command),
        _ if !table.shapes.is_empty() => shape::stated(table, command),
        _ if table.replies_tell_object() => Stated::Command(command),
        Some(bytes) => Stated::Length(bytes.try_into().unwrap_or(u16::MAX)),
        None => Stated::Unknown,
    };
    ReplyKey::new(function(table), stated)
}

pub fn sizes(table: &FrameTable, read: Read) -> (usize, usize) {
    let command = table.command_for(read).unwrap_or(0);
    let request = table.forms_of(FormKind::Read).next().map_or(0, |form| {
        form.wire_bytes(
            table.file.hex,
            write::read_data(table, form, 0, command).count(),
        )
    });
    let frame = table
        .reply_form(command)
        .map_or(0, |form| form.wire_bytes(table.file.hex, read.bytes()));
    (request, frame * table.most_frames(command))
}
