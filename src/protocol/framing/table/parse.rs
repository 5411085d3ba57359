//! Reads bytes as one form of frame, field by field.

use std::ops::Range;

use super::checksum;
use crate::map::frame::{Checksum, Data, Field, FieldName, Form, FormKind, FrameTable, Number};
use crate::protocol::framing::Payload;
use crate::protocol::framing::frame::hex_digit;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    TooFewBytes,
    Mismatch,
}

fn require(holds: bool) -> Result<(), Stop> {
    if holds { Ok(()) } else { Err(Stop::Mismatch) }
}

/// The numbers that have been read.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Values([Option<u16>; FieldName::Data as usize]);

impl Values {
    pub fn get(&self, name: FieldName) -> Option<u16> {
        *self.0.get(name as usize)?
    }

    fn set(&mut self, name: FieldName, value: u16) {
        if let Some(place) = self.0.get_mut(name as usize) {
            *place = Some(value);
        }
    }

    pub fn unit(&self) -> u8 {
        self.get(FieldName::Address).unwrap_or(0) as u8
    }

    pub fn is_refusal(&self) -> bool {
        self.get(FieldName::Code).is_some_and(|code| code != 0)
    }

    pub fn command(&self) -> u16 {
        self.get(FieldName::Command).unwrap_or(0)
    }
}

#[derive(Clone)]
pub struct Parser<'t, 'a> {
    table: &'t FrameTable,
    form: &'t Form,
    wire: &'a [u8],
    /// The next byte of `wire`.
    at: usize,
    /// What has been taken from the wire and belongs to the next field, and how many bits that is.
    spare: u32,
    spare_bits: u8,
    pub values: Values,
    data_place: Range<usize>,
    is_past_head: bool,
    pub is_other_dialect: bool,
    /// How many zeros its padding had.
    pub padding: usize,
}

impl<'t, 'a> Parser<'t, 'a> {
    pub fn new(table: &'t FrameTable, form: &'t Form, wire: &'a [u8]) -> Self {
        Self {
            table,
            form,
            wire,
            at: 0,
            spare: 0,
            spare_bits: 0,
            values: Values::default(),
            data_place: 0..0,
            is_past_head: false,
            is_other_dialect: false,
            padding: 0,
        }
    }

    /// Whether all that comes before the data, or before the checksum, has fitted.
    pub fn is_past_head(&self) -> bool {
        self.is_past_head
    }

    pub fn length(&self) -> usize {
        self.at
    }

    /// Where the data is on the wire.
    pub fn data_place(&self) -> Range<usize> {
        self.data_place.clone()
    }

    pub fn data(&self) -> Payload<'a> {
        let on_wire = &self.wire[self.data_place.clone()];
        if self.table.file.hex {
            Payload::Hex(on_wire)
        } else {
            Payload::Binary(on_wire)
        }
    }

    /// Reads these fields, which are the rest of the form.
    pub fn parse(&mut self, fields: &[Field]) -> Result<(), Stop> {
        for (index, field) in fields.iter().enumerate() {
            let after = &fields[index + 1..];
            match field {
                Field::Mark(bytes) => self.mark(bytes)?,
                Field::Text(text) => self.text(text)?,
                Field::BitMark { bits, value, mask } => {
                    require(self.take(*bits)? & mask == *value)?
                }
                Field::Any(bytes) => self.skip(bytes.len())?,
                Field::Dialect(bytes) => self.dialect(bytes)?,
                Field::Number(number) => self.number(number)?,
                Field::Data(data) => self.take_data(data, after)?,
                Field::Checksum(checksum) => self.checksum(checksum)?,
                Field::Padding(most) => return self.padded(*most, after),
            }
        }
        self.check_agreement()
    }

    /// The next field may itself start with a zero, so each length of padding is tried in turn.
    fn padded(&mut self, most: usize, after: &[Field]) -> Result<(), Stop> {
        loop {
            let mut attempt = self.clone();
            match attempt.parse(after) {
                Err(Stop::Mismatch) if self.padding < most => self.mark(&[0])?,
                outcome => {
                    *self = attempt;
                    return outcome;
                }
            }
            self.padding += 1;
        }
    }

    fn next_character(&mut self) -> Result<u8, Stop> {
        let character = *self.wire.get(self.at).ok_or(Stop::TooFewBytes)?;
        self.at += 1;
        Ok(character)
    }

    /// The next `bits`, which are at most 16.
    fn take(&mut self, bits: u8) -> Result<u16, Stop> {
        while self.spare_bits < bits {
            let character = self.next_character()?;
            if self.table.file.hex {
                self.spare =
                    self.spare << 4 | u32::from(hex_digit(character).ok_or(Stop::Mismatch)?);
                self.spare_bits += 4;
            } else {
                self.spare = self.spare << 8 | u32::from(character);
                self.spare_bits += 8;
            }
        }
        self.spare_bits -= bits;
        let value = self.spare >> self.spare_bits;
        self.spare &= (1 << self.spare_bits) - 1;
        Ok(value as u16)
    }

    fn take_number(&mut self, bits: u8, low_first: bool) -> Result<u16, Stop> {
        let value = self.take(bits)?;
        Ok(if low_first { value.swap_bytes() } else { value })
    }

    fn mark(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        for &byte in bytes {
            require(self.take(8)? == u16::from(byte))?;
        }
        Ok(())
    }

    fn dialect(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        for &byte in bytes {
            self.is_other_dialect |= self.take(8)? != u16::from(byte);
        }
        Ok(())
    }

    fn text(&mut self, text: &[u8]) -> Result<(), Stop> {
        for &character in text {
            require(self.next_character()? == character)?;
        }
        Ok(())
    }

    fn skip(&mut self, bytes: usize) -> Result<(), Stop> {
        if self.table.file.hex {
            return (0..bytes).try_for_each(|_| self.take(8).map(drop));
        }
        if self.wire.len() < self.at + bytes {
            return Err(Stop::TooFewBytes);
        }
        self.at += bytes;
        Ok(())
    }

    fn number(&mut self, number: &Number) -> Result<(), Stop> {
        let on_wire = self.take_number(number.bits, number.low_first)?;
        let value = number.value_of(on_wire).ok_or(Stop::Mismatch)?;
        self.values.set(number.name, value);
        let commands = &self.table.commands;
        match number.name {
            FieldName::Address => require(value <= u8::MAX.into()),
            FieldName::Type => {
                require(commands.iter().any(|known| known.reply_type == Some(value)))
            }
            FieldName::Length | FieldName::LengthCheck => self.check_length(),
            _ => Ok(()),
        }
    }

    fn check_length(&self) -> Result<(), Stop> {
        let Some(length) = self.values.get(FieldName::Length) else {
            return Ok(());
        };
        require(usize::from(length) <= self.form.longest_data())?;
        let fixed = self.form.data().and_then(|data| data.bytes);
        require(fixed.is_none_or(|fixed| fixed == usize::from(length)))?;
        let Some(found) = self.values.get(FieldName::LengthCheck) else {
            return Ok(());
        };
        require(checksum::of_length_in(self.form, length.into()) == found)
    }

    fn take_data(&mut self, data: &Data, after: &[Field]) -> Result<(), Stop> {
        self.is_past_head = true;
        let start = self.at;
        match data
            .bytes
            .or(self.values.get(FieldName::Length).map(usize::from))
        {
            Some(bytes) => self.skip(bytes)?,
            None => self.skip_to_end_mark(after)?,
        }
        self.data_place = start..self.at;
        Ok(())
    }

    /// Moves on to the first place from which the next mark in `after` is where it should be.
    fn skip_to_end_mark(&mut self, after: &[Field]) -> Result<(), Stop> {
        let (gap, mark) = Field::next_mark(after, self.table.file.hex).ok_or(Stop::Mismatch)?;
        for _ in 0..=self.form.longest_data() {
            let start = self.at;
            self.at += gap;
            let outcome = match mark {
                Field::Text(text) => self.text(text),
                Field::Mark(bytes) => self.mark(bytes),
                _ => Err(Stop::Mismatch),
            };
            self.at = start;
            self.spare = 0;
            self.spare_bits = 0;
            match outcome {
                Err(Stop::Mismatch) => self.skip(1)?,
                found_or_waiting => return found_or_waiting,
            }
        }
        Err(Stop::Mismatch)
    }

    fn checksum(&mut self, checksum: &Checksum) -> Result<(), Stop> {
        self.is_past_head = true;
        let before = &self.wire[..self.at];
        let found = self.take_number(checksum.bits, checksum.low_first)?;
        require(found == checksum::after(checksum, before))?;
        if self.table.file.unique_start && self.form.kind == FormKind::Reply {
            let start = self.form.start_mark();
            require(
                !self.wire[1..self.at]
                    .windows(start.len())
                    .any(|part| part == start),
            )?;
        }
        Ok(())
    }

    /// A reply that names its command in two ways must name the same one.
    fn check_agreement(&self) -> Result<(), Stop> {
        let known = self.table.known(self.values.command());
        if let Some(found) = self.values.get(FieldName::Type) {
            require(known.is_some_and(|known| known.reply_type == Some(found)))?;
        }
        require(known.is_some() || !self.table.is_among_modbus())
    }
}
