//! The table that describes a maker's frames. docs/frames.md explains it; `protocol::framing` applies it.

mod compile;
mod field;
pub mod file;
mod form;
mod shape;
#[cfg(test)]
mod tests;

use std::hash::{Hash, Hasher};
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

pub use file::{ChecksumKind, FieldName, FormKind};
pub use shape::{MOST_SHAPES, Shape};

use super::{Read, Table};
use file::{FrameFile, FrameSimulator};

/// No frame's data is longer, whatever its length field could say.
pub const MAX_DATA_BYTES: usize = 4096;

/// A checked description of a protocol's frames.
#[derive(Debug, Clone)]
pub struct FrameTable {
    pub name: Arc<str>,
    /// The same for the same description.
    pub fingerprint: u64,
    pub forms: Vec<Form>,
    pub commands: Vec<KnownCommand>,
    /// Its map's replies, if it takes them to tell which request a frame answers or whose data it holds.
    pub shapes: Vec<Shape>,
    /// As it was written.
    pub file: FrameFile,
}

/// One kind of frame.
#[derive(Debug, Clone)]
pub struct Form {
    pub kind: FormKind,
    pub is_fallback: bool,
    pub fields: Vec<Field>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Field {
    Mark(Vec<u8>),
    /// Never hexadecimal on the wire.
    Text(Vec<u8>),
    /// The bits in `mask` are those of `value`.
    BitMark {
        bits: u8,
        value: u16,
        mask: u16,
    },
    Any(Vec<u8>),
    Dialect(Vec<u8>),
    Padding(usize),
    Number(Number),
    Data(Data),
    Checksum(Checksum),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Number {
    pub name: FieldName,
    pub bits: u8,
    pub low_first: bool,
    /// On the wire is `value * factor + add`.
    pub factor: i32,
    pub add: i32,
    /// What may be on the wire.
    pub range: RangeInclusive<u16>,
    pub values: Option<Vec<u16>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Data {
    /// `None` if a length field or the mark after it says.
    pub bytes: Option<usize>,
    /// In a read, unless the command has its own.
    pub send: Vec<DataByte>,
    pub may_differ: bool,
}

/// A byte of a read's data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DataByte {
    Fixed(u8),
    Address,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Checksum {
    pub kind: ChecksumKind,
    pub bits: u8,
    pub low_first: bool,
    pub from: isize,
    /// Runs from the first byte to the second are left out.
    pub skip: Option<[u8; 2]>,
}

/// `bytes` without the runs that a [`Checksum::skip`] names.
pub fn without_skipped(bytes: &[u8], skip: Option<[u8; 2]>) -> impl Iterator<Item = u8> {
    let mut is_skipping = false;
    bytes.iter().copied().filter(move |&byte| {
        let Some([first, last]) = skip else {
            return true;
        };
        let is_skipped = is_skipping || byte == first;
        is_skipping = is_skipped && !(is_skipping && byte == last);
        !is_skipped
    })
}

/// A command that the table says more about.
#[derive(Debug, Clone)]
pub struct KnownCommand {
    pub number: u16,
    pub send: Option<Vec<DataByte>>,
    /// Of one reply.
    pub most_frames: usize,
    pub reply_type: Option<u16>,
    /// The registers that its reply holds.
    pub registers: Option<Read>,
    /// In its reply's data.
    pub secrets: Vec<Range<usize>>,
}

impl PartialEq for FrameTable {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Eq for FrameTable {}

impl Hash for FrameTable {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
    }
}

impl FrameTable {
    /// What messages call its maker.
    pub fn title(&self) -> &str {
        self.file.title.as_deref().unwrap_or(&self.name)
    }

    pub fn simulator(&self) -> &FrameSimulator {
        &self.file.simulator
    }

    /// What a simulated device refuses a command with that it does not have.
    pub fn unknown_command_code(&self) -> Option<u8> {
        let usual = self.file.refusals.unsupported.first().copied();
        self.simulator().unknown_command.or(usual)
    }

    /// Whether its frames travel among Modbus RTU and hold registers. Otherwise each command gives an object.
    pub fn is_among_modbus(&self) -> bool {
        self.file.modbus_function.is_some()
    }

    pub fn forms_of(&self, kind: FormKind) -> impl Iterator<Item = &Form> {
        self.forms.iter().filter(move |form| form.kind == kind)
    }

    /// The number of this name in the first form of this kind.
    pub fn number(&self, kind: FormKind, name: FieldName) -> Option<&Number> {
        self.forms_of(kind).next()?.number(name)
    }

    pub fn replies_have(&self, name: FieldName) -> bool {
        self.forms_of(FormKind::Reply)
            .all(|form| form.number(name).is_some())
    }

    pub fn some_reply_has(&self, name: FieldName) -> bool {
        self.forms_of(FormKind::Reply)
            .any(|form| form.number(name).is_some())
    }

    /// The form in which a simulated device answers this command: one that names it, if there is one.
    pub fn reply_form(&self, command: u16) -> Option<&Form> {
        let able = self
            .forms_of(FormKind::Reply)
            .filter(|form| form.can_hold(FieldName::Command, command));
        let first = self.forms_of(FormKind::Reply).next();
        able.min_by_key(|form| form.number(FieldName::Command).is_none())
            .or(first)
    }

    /// The second way to ask this unit for this command.
    pub fn fallback(&self, unit: u8, command: u16) -> Option<&Form> {
        self.forms.iter().find(|form| {
            form.is_fallback
                && form.can_hold(FieldName::Address, unit.into())
                && form.can_hold(FieldName::Command, command)
        })
    }

    /// How many frames a reply to this command may have.
    pub fn most_frames(&self, command: u16) -> usize {
        self.known(command).map_or(1, |known| known.most_frames)
    }

    /// Whether a reply shows which object it holds: it names its command, or there is only one.
    pub fn replies_tell_object(&self) -> bool {
        self.replies_have(FieldName::Command)
            || self.number(FormKind::Read, FieldName::Command).is_none()
    }

    /// The first and last byte of the other messages that may come inside a reply.
    pub fn interruption(&self) -> Option<[u8; 2]> {
        let mut fields = self.forms_of(FormKind::Reply).next()?.fields.iter();
        fields.find_map(|field| match field {
            Field::Checksum(checksum) => checksum.skip,
            _ => None,
        })
    }

    /// Whether any device answers a read for unit 0.
    pub fn has_broadcast(&self) -> bool {
        self.number(FormKind::Read, FieldName::Broadcast).is_some()
    }

    pub fn known(&self, command: u16) -> Option<&KnownCommand> {
        self.commands.iter().find(|known| known.number == command)
    }

    /// The command that fetches `read`.
    pub fn command_for(&self, read: Read) -> Option<u16> {
        if !self.is_among_modbus() {
            return (read.table == Table::Object).then_some(read.address);
        }
        let mut commands = self.commands.iter();
        Some(commands.find(|known| known.registers == Some(read))?.number)
    }

    /// What a command fetches, if its data has this many bytes.
    pub fn read_for(&self, command: u16, bytes: usize) -> Option<Read> {
        if self.is_among_modbus() {
            return self.known(command)?.registers;
        }
        Some(Read {
            table: Table::Object,
            address: command,
            count: bytes.try_into().ok()?,
        })
    }

    /// Whether each frame that names this value under `name` can hold it.
    pub fn can_hold(&self, name: FieldName, value: u16) -> bool {
        let kinds = [FormKind::Read, FormKind::Reply].into_iter();
        kinds
            .filter_map(|kind| self.forms_of(kind).next())
            .all(|form| form.can_hold(name, value))
    }

    /// The length of a reply's data, if it is always the same.
    pub fn fixed_reply_bytes(&self) -> Option<usize> {
        self.forms_of(FormKind::Reply).next()?.data()?.bytes
    }

    /// The most data that a reply can hold.
    pub fn longest_reply(&self) -> usize {
        let replies = self.forms_of(FormKind::Reply);
        replies.map(Form::longest_data).max().unwrap_or(0)
    }
}

impl Form {
    pub fn is_request(&self) -> bool {
        matches!(self.kind, FormKind::Read | FormKind::Write)
    }

    pub fn number(&self, name: FieldName) -> Option<&Number> {
        self.fields.iter().find_map(|field| match field {
            Field::Number(number) if number.name == name => Some(number),
            _ => None,
        })
    }

    /// True too if it has no such field.
    fn can_hold(&self, name: FieldName, value: u16) -> bool {
        self.number(name)
            .is_none_or(|number| number.to_wire(value.into()).is_some())
    }

    pub fn data(&self) -> Option<&Data> {
        self.fields.iter().find_map(|field| match field {
            Field::Data(data) => Some(data),
            _ => None,
        })
    }

    /// Where a number starts on the wire, in bits, if it comes before the data.
    pub fn bits_before(&self, name: FieldName, is_hex: bool) -> Option<usize> {
        let is_named =
            |field: &Field| matches!(field, Field::Number(number) if number.name == name);
        let before = &self.fields[..self.fields.iter().position(is_named)?];
        Some(before.iter().map(|field| field.wire_bits(is_hex)).sum())
    }

    /// The fixed bytes that it starts with, if any.
    pub fn start_mark(&self) -> &[u8] {
        match self.fields.first() {
            Some(Field::Mark(bytes) | Field::Text(bytes)) => bytes,
            _ => &[],
        }
    }

    /// Its length on the wire with this much data, unless its data has a fixed length.
    pub fn wire_bytes(&self, is_hex: bool, data_bytes: usize) -> usize {
        let digits = if is_hex { 2 } else { 1 };
        let mut bits = 0;
        for field in &self.fields {
            bits += match field {
                Field::Data(data) => data.bytes.unwrap_or(data_bytes) * 8 * digits,
                _ => field.wire_bits(is_hex),
            };
        }
        bits / 8
    }

    /// Whether only the mark after its data says where that ends.
    pub fn runs_to_mark(&self) -> bool {
        self.data().is_some_and(|data| data.bytes.is_none())
            && self.number(FieldName::Length).is_none()
    }

    pub fn longest_data(&self) -> usize {
        let Some(data) = self.data() else { return 0 };
        let counted = self.number(FieldName::Length).map(Number::most);
        data.bytes
            .or(counted)
            .unwrap_or(MAX_DATA_BYTES)
            .min(MAX_DATA_BYTES)
    }
}

impl Field {
    /// The first mark or text in `fields`, and how many bytes on the wire come before it.
    pub fn next_mark(fields: &[Self], is_hex: bool) -> Option<(usize, &Self)> {
        let mut bits = 0;
        for field in fields {
            match field {
                Self::Mark(_) | Self::Text(_) => return Some((bits / 8, field)),
                Self::Data(_) | Self::Padding(_) => return None,
                _ => bits += field.wire_bits(is_hex),
            }
        }
        None
    }

    /// What it takes on the wire; 0 for data and padding.
    pub fn wire_bits(&self, is_hex: bool) -> usize {
        let is_doubled = is_hex && !matches!(self, Self::Text(_));
        self.bits() * if is_doubled { 2 } else { 1 }
    }

    /// 0 for data and padding, whose length varies.
    fn bits(&self) -> usize {
        match self {
            Self::Mark(bytes) | Self::Text(bytes) | Self::Any(bytes) | Self::Dialect(bytes) => {
                bytes.len() * 8
            }
            Self::BitMark { bits, .. } => (*bits).into(),
            Self::Number(number) => number.bits.into(),
            Self::Checksum(checksum) => checksum.bits.into(),
            Self::Data(_) | Self::Padding(_) => 0,
        }
    }
}

impl Number {
    pub fn allows(&self, wire: u16) -> bool {
        self.range.contains(&wire)
            && self
                .values
                .as_ref()
                .is_none_or(|values| values.contains(&wire))
    }

    /// `None` if the field cannot hold the value.
    pub fn to_wire(&self, value: usize) -> Option<u16> {
        let wire = i32::try_from(value).ok()?.checked_mul(self.factor)? + self.add;
        u16::try_from(wire).ok().filter(|&wire| self.allows(wire))
    }

    /// `None` if no value gives this on the wire.
    pub fn value_of(&self, wire: u16) -> Option<u16> {
        let multiple = i32::from(wire) - self.add;
        if !self.allows(wire) || multiple % self.factor != 0 {
            return None;
        }
        (multiple / self.factor).try_into().ok()
    }

    /// The highest value that it can hold.
    pub fn most(&self) -> usize {
        let most = (i32::from(*self.range.end()) - self.add) / self.factor;
        most.try_into().unwrap_or(0)
    }
}
