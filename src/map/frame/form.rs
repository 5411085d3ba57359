//! One form of a frame's description: its fields, checked against each other.

use super::file::{FormFile, FrameFile};
use super::{DataByte, Field, FieldName, Form, FormKind, field};
use crate::source::{Place, Problem};

const MOST_FIELDS: usize = 32;

pub fn compile(file: &FormFile, frame: &FrameFile, place: &Place) -> Result<Form, Problem> {
    let place = place.key("fields");
    if file.fields.len() > MOST_FIELDS {
        return Err(place.problem(format_args!("too many fields; the limit is {MOST_FIELDS}")));
    }
    let mut form = Form {
        kind: file.kind,
        is_fallback: file.fallback,
        fields: Vec::new(),
    };
    for (index, field) in file.fields.iter().enumerate() {
        let place = place.item(index);
        let field = field::compile(field, &place)?;
        check_next(&form, &field, frame).map_err(|why| place.problem(why))?;
        form.fields.push(field);
    }
    check_whole(&form, frame).map_err(|why| place.problem(why))?;
    Ok(form)
}

/// Whether `field` may follow the fields that `form` has so far.
fn check_next(form: &Form, field: &Field, frame: &FrameFile) -> Result<(), &'static str> {
    let is_bits = matches!(field, Field::BitMark { .. } | Field::Number(_));
    if !is_bits && !fills_whole_bytes(form) {
        return Err("the bits before this field do not fill whole bytes");
    }
    let has_padding = form
        .fields
        .iter()
        .any(|field| matches!(field, Field::Padding(_)));
    match field {
        Field::Number(number) if form.number(number.name).is_some() => {
            Err("the form has this field twice")
        }
        Field::Number(number) if number.factor > 1 && !frame.hex => {
            Err("`counts_digits` needs `hex = true`")
        }
        Field::Number(number) if number.name == FieldName::Length && form.data().is_some() => {
            Err("the `length` comes before the `data`")
        }
        Field::Data(_) if form.data().is_some() => Err("the form has this field twice"),
        Field::Data(data) if !data.send.is_empty() && form.kind != FormKind::Read => {
            Err("only a read has data to `send`")
        }
        Field::Data(data) if data.may_differ && form.kind != FormKind::Read => {
            Err("only a read has data that `may_differ`")
        }
        Field::Dialect(_) if form.is_request() => {
            Err("only a reply has a `dialect`; in a request, write `any`")
        }
        Field::Padding(_) if has_padding || form.fields.is_empty() => {
            Err("a form has one `padding` at most, and not at its start")
        }
        Field::Checksum(checksum)
            if checksum.from.unsigned_abs() > form.wire_bytes(frame.hex, 0) =>
        {
            Err("`from` lies outside the bytes before the checksum")
        }
        _ => Ok(()),
    }
}

fn check_whole(form: &Form, frame: &FrameFile) -> Result<(), &'static str> {
    let has = |name| form.number(name).is_some();
    if !fills_whole_bytes(form) {
        return Err("the fields do not fill whole bytes");
    }
    if has(FieldName::LengthCheck) && !has(FieldName::Length) {
        return Err("a `length-check` needs a `length`");
    }
    if form.kind == FormKind::Refusal && !has(FieldName::Code) {
        return Err("a refusal needs a `code`");
    }
    let code = form.number(FieldName::Code);
    if form.kind == FormKind::Reply && code.is_some_and(|code| !code.allows(0)) {
        return Err("a reply's `code` must allow 0, which means that it is no refusal");
    }
    if form.is_request() && (has(FieldName::Code) || has(FieldName::Type)) {
        return Err("a request has no `code` or `type`");
    }
    if !form.is_request() && (has(FieldName::Broadcast) || has(FieldName::WantedLength)) {
        return Err("only a request has a `broadcast` or a `wanted-length`");
    }
    if frame.unique_start
        && form.kind == FormKind::Reply
        && (form.start_mark().is_empty() || frame.hex)
    {
        return Err(
            "`unique_start` is for binary frames whose replies start with a `mark` or a `text`",
        );
    }
    if form.wire_bytes(frame.hex, 0) == 0 || matches!(form.fields.last(), Some(Field::Padding(_))) {
        return Err("a form needs fields, and does not end in `padding`");
    }
    check_data(form, frame)
}

fn check_data(form: &Form, frame: &FrameFile) -> Result<(), &'static str> {
    let place = form
        .fields
        .iter()
        .position(|field| matches!(field, Field::Data(_)));
    let (before, after) = form
        .fields
        .split_at(place.map_or(form.fields.len(), |place| place + 1));
    if form.kind == FormKind::Reply && !is_data_checked(before, after, frame) {
        return Err(
            "a reply needs `data`, and then a `checksum` that covers all of the `data`: noise would pass for readings",
        );
    }
    let length = form.number(FieldName::Length);
    let Some(data) = form.data() else {
        if length.is_some_and(|length| length.to_wire(0).is_none()) {
            return Err("the form has no `data`, but its `length` cannot say 0");
        }
        return Ok(());
    };
    if form.runs_to_mark() {
        if Field::next_mark(after, frame.hex).is_none() {
            return Err(
                "nothing says where the `data` ends: give it `bytes`, a `length` before it or a mark after it",
            );
        }
        // Or every byte of noise would start a search for the end.
        if form.start_mark().is_empty() {
            return Err("a form whose `data` runs to a mark must start with a mark too");
        }
    }
    if form.kind == FormKind::Read && !can_send(form, &data.send) {
        return Err(
            "the `data` field cannot hold what there is to `send`, or the form has no `address`",
        );
    }
    Ok(())
}

/// `before` ends with the data, and `after` follows it.
fn is_data_checked(before: &[Field], after: &[Field], frame: &FrameFile) -> bool {
    let head_bits: usize = before.iter().map(|field| field.wire_bits(frame.hex)).sum();
    let covers_data = |from: isize| usize::try_from(from).is_ok_and(|from| from * 8 <= head_bits);
    after
        .iter()
        .any(|field| matches!(field, Field::Checksum(checksum) if covers_data(checksum.from)))
}

pub fn can_send(form: &Form, send: &[DataByte]) -> bool {
    let Some(data) = form.data() else {
        return false;
    };
    // Data of a fixed length is filled up with zeros.
    let bytes = data.bytes.unwrap_or(send.len());
    let length = form.number(FieldName::Length);
    let lacks_address =
        send.contains(&DataByte::Address) && form.number(FieldName::Address).is_none();
    !lacks_address
        && send.len() <= bytes
        && length.is_none_or(|length| length.to_wire(bytes).is_some())
}

fn fills_whole_bytes(form: &Form) -> bool {
    let bits: usize = form.fields.iter().map(Field::bits).sum();
    bits.is_multiple_of(8)
}
