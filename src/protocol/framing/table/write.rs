//! Makes frames from a table's forms.

use super::checksum;
use super::parse::Parser;
use crate::map::frame::{Checksum, DataByte, Field, FieldName, Form, FormKind, FrameTable, Number};
use crate::protocol::framing::frame::hex_digits;
use crate::protocol::framing::{Frame, Kind, Message};

/// What goes into a form's fields, besides its data.
#[derive(Debug, Clone, Copy, Default)]
struct Contents {
    unit: u8,
    command: u16,
    code: u8,
    wanted_bytes: usize,
}

pub fn write(table: &FrameTable, unit: u8, message: Message, out: &mut Vec<u8>) {
    let mut contents = Contents {
        unit,
        ..Contents::default()
    };
    match message {
        Message::Read(read) | Message::FallbackRead(read) => {
            let Some(command) = table.command_for(read) else {
                return;
            };
            let form = match message {
                Message::FallbackRead(_) => table.fallback(unit, command),
                _ => table.forms_of(FormKind::Read).next(),
            };
            let Some(form) = form else { return };
            contents.command = command;
            contents.wanted_bytes = read.bytes();
            Writer::new(table, out).form(form, contents, read_data(table, form, unit, command));
        }
        Message::Data { read, data } => {
            let Some(command) = table.command_for(read) else {
                return;
            };
            contents.command = command;
            write_reply(table, contents, data, out);
        }
        Message::Refusal { key, code, form } => {
            contents.command = key.number().unwrap_or(0);
            contents.code = code;
            let with_code = |form: &&Form| form.number(FieldName::Code).is_some();
            let form = (table.forms_of(FormKind::Refusal).take(form + 1).last())
                .or(table.reply_form(contents.command).filter(with_code))
                .or(table.forms_of(FormKind::Reply).find(with_code));
            let Some(form) = form else { return };
            Writer::new(table, out).form(form, contents, fitted(form, [].into_iter()));
        }
        Message::Pdu(_) => {}
    }
}

/// As many frames as the data takes, if the command has several.
fn write_reply(table: &FrameTable, contents: Contents, data: &[u8], out: &mut Vec<u8>) {
    let Some(form) = table.reply_form(contents.command) else {
        return;
    };
    let mut rest = data;
    for _ in 0..table.most_frames(contents.command) {
        Writer::new(table, out).form(form, contents, fitted(form, rest.iter().copied()));
        rest = rest.get(form.longest_data()..).unwrap_or_default();
        if rest.is_empty() {
            break;
        }
    }
}

/// The data that a read of this command is sent with in this form.
pub fn read_data<'a>(
    table: &'a FrameTable,
    form: &'a Form,
    unit: u8,
    command: u16,
) -> impl Iterator<Item = u8> + Clone + 'a {
    let usual = form.data();
    let own = table.known(command).and_then(|known| known.send.as_deref());
    let send = own.or(usual.map(|data| &data.send[..])).unwrap_or_default();
    let length = usual.map_or(0, |data| data.bytes.unwrap_or(send.len()));
    (0..length).map(move |index| match send.get(index) {
        Some(DataByte::Fixed(byte)) => *byte,
        Some(DataByte::Address) => unit,
        None => 0,
    })
}

/// `data`, cut or filled up with zeros to a length that the form can hold.
fn fitted(
    form: &Form,
    data: impl ExactSizeIterator<Item = u8> + Clone,
) -> impl Iterator<Item = u8> + Clone {
    let fixed = form.data().and_then(|data| data.bytes);
    let length = fixed.unwrap_or(data.len().min(form.longest_data()));
    data.chain(std::iter::repeat(0)).take(length)
}

/// A frame of the table with other data of the same length, and checksums that fit it.
pub fn rewrite(table: &FrameTable, frame: &Frame, bytes: &[u8], data: &[u8]) -> Option<Vec<u8>> {
    let is_request = frame.kind == Kind::Request;
    for form in table
        .forms
        .iter()
        .filter(|form| form.is_request() == is_request)
    {
        let mut parser = Parser::new(table, form, bytes);
        if parser.parse(&form.fields).is_ok() && parser.data() == frame.payload {
            let mut out = Vec::new();
            Writer::new(table, &mut out).copy(form, bytes, parser.padding, data);
            return Some(out);
        }
    }
    None
}

struct Writer<'a> {
    table: &'a FrameTable,
    out: &'a mut Vec<u8>,
    /// Where the frame starts in `out`.
    start: usize,
    /// Bits that do not fill a byte yet, and how many they are.
    spare: u32,
    spare_bits: u8,
}

impl<'a> Writer<'a> {
    fn new(table: &'a FrameTable, out: &'a mut Vec<u8>) -> Self {
        let start = out.len();
        Self {
            table,
            out,
            start,
            spare: 0,
            spare_bits: 0,
        }
    }

    fn form(&mut self, form: &Form, contents: Contents, data: impl Iterator<Item = u8> + Clone) {
        let data_bytes = data.clone().count();
        for field in &form.fields {
            match field {
                Field::Mark(bytes) | Field::Any(bytes) | Field::Dialect(bytes) => {
                    self.bytes(bytes.iter().copied())
                }
                Field::Text(text) => self.out.extend(text),
                Field::BitMark { bits, value, .. } => self.bits(*value, *bits),
                Field::Padding(_) => {}
                Field::Data(_) => self.bytes(data.clone()),
                Field::Checksum(checksum) => self.checksum(checksum),
                Field::Number(number) => {
                    let on_wire = self.on_wire(form, number, contents, data_bytes);
                    self.number(on_wire, number.bits, number.low_first);
                }
            }
        }
    }

    fn on_wire(&self, form: &Form, number: &Number, contents: Contents, data_bytes: usize) -> u16 {
        let value = match number.name {
            FieldName::Address => contents.unit.into(),
            FieldName::Broadcast => (contents.unit == 0).into(),
            FieldName::Command => contents.command.into(),
            FieldName::Length | FieldName::Data => data_bytes,
            FieldName::WantedLength => contents.wanted_bytes.min(number.most()),
            FieldName::Type => {
                let known = self.table.known(contents.command);
                known.and_then(|known| known.reply_type).unwrap_or(0).into()
            }
            FieldName::Code => return contents.code.into(),
            FieldName::LengthCheck => return checksum::of_length_in(form, data_bytes),
        };
        number.to_wire(value).unwrap_or(0)
    }

    /// Copies a frame of this form, but for its data and its checksums.
    fn copy(&mut self, form: &Form, frame: &[u8], padding: usize, data: &[u8]) {
        let mut copied_bits = 0;
        for field in &form.fields {
            match field {
                Field::Data(_) => self.bytes(data.iter().copied()),
                Field::Checksum(checksum) => self.checksum(checksum),
                Field::Padding(_) => self.bytes(std::iter::repeat_n(0, padding)),
                _ => {
                    copied_bits += field.wire_bits(self.table.file.hex);
                    self.out
                        .extend(frame.iter().skip(self.out.len()).take(copied_bits / 8));
                    copied_bits %= 8;
                }
            }
        }
    }

    fn checksum(&mut self, checksum: &Checksum) {
        let value = checksum::after(checksum, &self.out[self.start..]);
        self.number(value, checksum.bits, checksum.low_first);
    }

    fn number(&mut self, value: u16, bits: u8, low_first: bool) {
        self.bits(if low_first { value.swap_bytes() } else { value }, bits);
    }

    fn bytes(&mut self, bytes: impl Iterator<Item = u8>) {
        for byte in bytes {
            self.bits(byte.into(), 8);
        }
    }

    fn bits(&mut self, value: u16, bits: u8) {
        self.spare = self.spare << bits | (u32::from(value) & ((1 << bits) - 1));
        self.spare_bits += bits;
        while self.spare_bits >= 8 {
            self.spare_bits -= 8;
            let byte = (self.spare >> self.spare_bits) as u8;
            if self.table.file.hex {
                self.out.extend(hex_digits(byte));
            } else {
                self.out.push(byte);
            }
        }
    }
}
