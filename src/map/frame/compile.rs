//! A description of frames to a checked [`FrameTable`].

use std::hash::{DefaultHasher, Hash, Hasher};

use super::file::{FormFile, FrameFile, ReadFile};
use super::{DataByte, Field, FieldName, Form, FormKind, FrameTable, KnownCommand, field};
use crate::map::series::is_identifier;
use crate::map::{Read, Table};
use crate::source::{Place, Problem};

const MOST_FORMS: usize = 16;
const MOST_FIELDS: usize = 32;
const MOST_READS: usize = 256;
const MOST_SECRETS: usize = 16;
const LONGEST_NAME: usize = 40;

impl FrameTable {
    /// `place` is that of the `[frame]` table.
    pub fn compile(file: &FrameFile, place: &Place) -> Result<Self, Problem> {
        check_header(file, place)?;
        let mut hasher = DefaultHasher::new();
        format!("{file:?}").hash(&mut hasher);
        let mut table = Self {
            name: file.name.as_str().into(),
            fingerprint: hasher.finish(),
            forms: Vec::new(),
            commands: Vec::new(),
            file: file.clone(),
        };
        for (index, form) in file.form.iter().enumerate() {
            let place = place.key("form").item(index);
            table.forms.push(compile_form(form, file, &place)?);
        }
        table.check_forms(place)?;
        for (index, read) in file.reads.iter().enumerate() {
            let command = table.compile_command(read, &place.key("reads").item(index))?;
            table.commands.push(command);
        }
        table.check_bank(place)?;
        Ok(table)
    }

    /// What the forms must have between them.
    fn check_forms(&self, place: &Place) -> Result<(), Problem> {
        let fail = |key: &str, why: &str| Err(place.key(key).problem(why));
        if self.forms_of(FormKind::Reply).next().is_none() {
            return fail("form", "a form with `kind = \"reply\"` is needed");
        }
        if self.forms_of(FormKind::Read).next().is_none() && !self.file.sent_unasked {
            let why = "a form with `kind = \"read\"` is needed, or `sent_unasked = true`";
            return fail("form", why);
        }
        for name in [FieldName::Address, FieldName::Command] {
            let mut replies = self.forms_of(FormKind::Reply);
            if replies.any(|form| form.number(name).is_some() != self.replies_have(name)) {
                let why = "all reply forms, or none, have an `address`; the same for a `command`";
                return fail("form", why);
            }
        }
        let has_commands = self.number(FormKind::Read, FieldName::Command).is_some();
        let names_command = self.replies_have(FieldName::Command);
        if self.file.sent_unasked && has_commands && !names_command {
            return fail(
                "sent_unasked",
                "a reply with no request must name its `command`",
            );
        }
        let has_read = self.forms_of(FormKind::Read).next().is_some();
        if has_read && names_command && !has_commands {
            return fail(
                "form",
                "the reply has a `command`, so the read needs one too",
            );
        }
        let has_types = self
            .forms
            .iter()
            .any(|form| form.number(FieldName::Type).is_some());
        if has_types && (!names_command || self.file.reads.is_empty()) {
            return fail(
                "form",
                "a `type` needs `reads`, and a `command` in the reply",
            );
        }
        if self.is_among_modbus() {
            self.check_among_modbus(place)?;
        }
        Ok(())
    }

    /// Its reads must be the Modbus requests that it says they are, or their replies would not be known.
    fn check_among_modbus(&self, place: &Place) -> Result<(), Problem> {
        let is_modbus = |form: &Form| match &form.fields[..] {
            [
                Field::Number(unit),
                Field::Mark(function),
                Field::Number(register),
                ..,
            ] => {
                (unit.name, unit.bits, unit.add) == (FieldName::Address, 8, 0)
                    && function[..] == *self.file.modbus_function.as_slice()
                    && (register.name, register.bits) == (FieldName::Command, 16)
                    && !register.low_first
            }
            _ => false,
        };
        let is_whole = self.forms_of(FormKind::Read).next().is_some_and(is_modbus)
            && self.replies_have(FieldName::Address)
            && self.replies_have(FieldName::Command)
            && self.fixed_reply_bytes().is_some_and(|bytes| bytes % 2 == 0)
            && !self.file.reads.is_empty();
        if self.file.modbus_function != Some(16) || self.file.hex || !is_whole {
            return Err(place.key("modbus_function").problem(
                "`modbus_function` must be 16, and needs `reads`, a read form that is such a Modbus RTU \
                 request, and a reply with an `address`, a `command` and an even number of data `bytes`",
            ));
        }
        Ok(())
    }

    fn compile_command(&self, read: &ReadFile, place: &Place) -> Result<KnownCommand, Problem> {
        let fail = |key: &str, why: &str| Err(place.key(key).problem(why));
        if self.known(read.command).is_some() {
            return fail("command", "this `command` is listed twice");
        }
        if !self.can_hold(FieldName::Command, read.command) {
            return fail("command", "the frames' `command` field cannot hold this");
        }
        if read.address.is_some() != self.is_among_modbus() {
            return fail(
                "address",
                "each read has an `address` with `modbus_function`, and none without",
            );
        }
        let fits_type = read
            .reply_type
            .is_none_or(|number| self.can_hold(FieldName::Type, number));
        if !fits_type || read.reply_type.is_some() != self.replies_have(FieldName::Type) {
            return fail(
                "type",
                "each read has a `type` that fits the reply's field, if the reply has one",
            );
        }
        if read.secret.len() > MOST_SECRETS || read.secret.iter().any(|[first, last]| first > last)
        {
            let why =
                format!("`secret` lists up to {MOST_SECRETS} pairs of a first and a last byte");
            return fail("secret", &why);
        }
        if read
            .secret
            .iter()
            .any(|&[_, last]| usize::from(last) >= self.longest_reply())
        {
            return fail(
                "secret",
                "the `secret` ends past the longest data of a reply",
            );
        }
        if !read.secret.is_empty() && !self.replies_have(FieldName::Command) {
            return fail(
                "secret",
                "a `secret` needs a `command` in the reply, or a late one could pass for another",
            );
        }
        let send = read
            .send
            .as_deref()
            .map(|send| self.compile_send(send, &place.key("send")));
        let registers = read.address.map(|address| Read {
            table: Table::Holding,
            address,
            count: (self.fixed_reply_bytes().unwrap_or(0) / 2) as u16,
        });
        let secret = |&[first, last]: &[u16; 2]| usize::from(first)..usize::from(last) + 1;
        Ok(KnownCommand {
            number: read.command,
            send: send.transpose()?,
            reply_type: read.reply_type,
            registers,
            secrets: read.secret.iter().map(secret).collect(),
        })
    }

    fn compile_send(&self, text: &str, place: &Place) -> Result<Vec<DataByte>, Problem> {
        let send = field::data_to_send(text, place)?;
        let form = self.forms_of(FormKind::Read).next();
        if !form.is_some_and(|form| can_send(form, &send)) {
            return Err(place
                .problem("the read form has no `data` field that can hold this, or no `address`"));
        }
        Ok(send)
    }

    fn check_bank(&self, place: &Place) -> Result<(), Problem> {
        let Some(bank) = &self.file.simulator.bank else {
            return Ok(());
        };
        let are_known = bank
            .commands
            .iter()
            .all(|&command| self.known(command).is_some());
        if !self.is_among_modbus()
            || bank.commands.is_empty()
            || bank.commands.len() > MOST_READS
            || !are_known
        {
            let place = place.key("simulator").key("bank");
            return Err(
                place.problem("a `bank` needs `modbus_function`, and `commands` from `reads`")
            );
        }
        Ok(())
    }
}

fn check_header(file: &FrameFile, place: &Place) -> Result<(), Problem> {
    let name = &file.name;
    if name.len() > LONGEST_NAME || !is_identifier(&name.replace('-', "_")) || name == "modbus" {
        return Err(place.key("name").problem(format_args!(
            "a frame's `name` is up to {LONGEST_NAME} Latin letters, digits, `_` and `-`, and not \"modbus\""
        )));
    }
    let is_plain =
        |title: &String| title.len() <= LONGEST_NAME && !title.chars().any(char::is_control);
    if !file.title.as_ref().is_none_or(is_plain) {
        return Err(place.key("title").problem(format_args!(
            "a frame's `title` is up to {LONGEST_NAME} bytes of plain text"
        )));
    }
    for (key, count, most) in [
        ("form", file.form.len(), MOST_FORMS),
        ("reads", file.reads.len(), MOST_READS),
    ] {
        if count > most {
            return Err(place
                .key(key)
                .problem(format_args!("too many in `{key}`; the limit is {most}")));
        }
    }
    Ok(())
}

fn compile_form(file: &FormFile, frame: &FrameFile, place: &Place) -> Result<Form, Problem> {
    let place = place.key("fields");
    if file.fields.len() > MOST_FIELDS {
        return Err(place.problem(format_args!("too many fields; the limit is {MOST_FIELDS}")));
    }
    let mut form = Form {
        kind: file.kind,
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

fn can_send(form: &Form, send: &[DataByte]) -> bool {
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
