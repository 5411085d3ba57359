//! A description of frames to a checked [`FrameTable`].

use std::hash::{DefaultHasher, Hash, Hasher};

use super::file::{FrameFile, ReadFile};
use super::{
    DataByte, Field, FieldName, Form, FormKind, FrameTable, KnownCommand, MAX_DATA_BYTES, field,
    form,
};
use crate::map::series::is_identifier;
use crate::map::{Read, Table};
use crate::source::{Place, Problem};

const MOST_FORMS: usize = 16;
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
            shapes: Vec::new(),
            file: file.clone(),
        };
        for (index, form) in file.form.iter().enumerate() {
            let place = place.key("form").item(index);
            table.forms.push(form::compile(form, file, &place)?);
        }
        table.check_forms(place)?;
        table.check_fallback(place)?;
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
        let has_addresses = self.replies_have(FieldName::Address);
        if self.some_reply_has(FieldName::Address) && !has_addresses {
            return fail("form", "all reply forms, or none, have an `address`");
        }
        if self.file.relayed && (!has_addresses || self.file.refusals.unsupported.is_empty()) {
            return fail(
                "relayed",
                "`relayed` needs an `address` in replies, and an `unsupported` code",
            );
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
        if has_read && self.some_reply_has(FieldName::Command) && !has_commands {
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

    fn check_fallback(&self, place: &Place) -> Result<(), Problem> {
        let first_read = self
            .forms
            .iter()
            .position(|form| form.kind == FormKind::Read);
        let fallbacks = self
            .forms
            .iter()
            .enumerate()
            .filter(|(_, form)| form.is_fallback);
        for (nth, (index, form)) in fallbacks.enumerate() {
            if nth > 0
                || form.kind != FormKind::Read
                || first_read == Some(index)
                || self.is_among_modbus()
            {
                let place = place.key("form").item(index).key("fallback");
                return Err(place.problem("one read form after the first may be a `fallback`, and none with `modbus_function`"));
            }
        }
        Ok(())
    }

    /// A run of frames is found by their fixed length and their command.
    fn check_frames(&self, read: &ReadFile, place: &Place) -> Result<(), Problem> {
        let Some(frames) = read.frames else {
            return Ok(());
        };
        let is_plain = |form: &Form| {
            form.fields
                .iter()
                .all(|field| !matches!(field, Field::Padding(_)))
        };
        let is_possible = matches!(self.forms_of(FormKind::Reply).collect::<Vec<_>>()[..], [form] if is_plain(form))
            && self.replies_have(FieldName::Command)
            && !self.file.hex
            && !self.is_among_modbus()
            && read.secret.is_empty();
        let bytes = self.fixed_reply_bytes().unwrap_or(0) * usize::from(frames);
        if !is_possible || !(1..=MAX_DATA_BYTES).contains(&bytes) {
            return Err(place.key("frames").problem(format_args!(
                "`frames` needs one binary reply form with a `command` and data of fixed `bytes`, no `padding` or \
                 `secret`, and 1 to {MAX_DATA_BYTES} bytes of data in all"
            )));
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
        self.check_frames(read, place)?;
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
            most_frames: read.frames.unwrap_or(1).into(),
            reply_type: read.reply_type,
            registers,
            secrets: read.secret.iter().map(secret).collect(),
        })
    }

    fn compile_send(&self, text: &str, place: &Place) -> Result<Vec<DataByte>, Problem> {
        let send = field::data_to_send(text, place)?;
        let form = self.forms_of(FormKind::Read).next();
        if !form.is_some_and(|form| form::can_send(form, &send)) {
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
