//! Device maps: TOML to a flat list of points and the spans of memory that hold them.

pub mod builtin;
mod chain;
mod compile;
mod expand;
pub mod expr;
pub mod file;
mod form;
pub mod frame;
mod layout;
mod point;
mod protocol;
mod reply_form;
mod reply_layout;
mod series;
pub mod sheet;
mod terms;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

pub use chain::{Chain, Slot};
pub use expand::resolve_reference;
pub use point::{Assumed, Form, Orders, Point, Simulated};
pub use protocol::Protocol;
pub use reply_form::{ReplyForm, check_reply_keys};
pub use reply_layout::{Misfit, Records, ReplyLayout};
pub use series::{RESERVED_LABELS, Series, check_label_name};
pub use terms::{
    BankStyle, Command, ConnectionHints, Evidence, LineHints, NeverRead, OrderChoice, Parity, Rate,
    Reaction, Read, Severity, Simulator, Table,
};

use crate::codec::First;
use crate::source::{Place, Problem, Source};
use expr::Expr;

/// What a config may change about a map.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Options {
    pub parameters: BTreeMap<String, f64>,
    pub word_order: Option<OrderChoice>,
    pub text_order: Option<OrderChoice>,
    pub max_read: Option<u16>,
    pub max_read_bits: Option<u16>,
    pub max_gap: Option<u16>,
    pub sheet: Option<Source>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    pub registers: u16,
    pub bits: u16,
    pub gap: u16,
}

impl Limits {
    /// What one Modbus request can hold.
    pub const MODBUS: Self = Self {
        registers: 125,
        bits: 2000,
        gap: u16::MAX,
    };

    /// Checks the keys `max_read` and `max_read_bits` of the table at `place`.
    pub fn check(registers: Option<u16>, bits: Option<u16>, place: &Place) -> Result<(), Problem> {
        check_up_to("max_read", registers, Self::MODBUS.registers, place)?;
        check_up_to("max_read_bits", bits, Self::MODBUS.bits, place)
    }
}

fn check_up_to(key: &str, value: Option<u16>, most: u16, place: &Place) -> Result<(), Problem> {
    if value.is_some_and(|value| !(1..=most).contains(&value)) {
        return Err(place
            .key(key)
            .problem(format_args!("`{key}` must be from 1 to {most}")));
    }
    Ok(())
}

/// A compiled map, shared by all its devices.
#[derive(Debug)]
pub struct Map {
    pub title: String,
    /// The same for the same text and options, so that a reload can tell what changed.
    pub fingerprint: u64,
    pub protocol: Protocol,
    pub also_speaks: Vec<Protocol>,
    pub evidence: Option<Evidence>,
    pub unit: u8,
    /// That of a device at `unit`.
    pub reply: ReplyForm,
    /// Where else `scan` looks for it.
    pub other_units: Vec<u8>,
    /// The built-in maps of devices that answer the same requests.
    pub resembles: Vec<String>,
    pub line: LineHints,
    pub connection: ConnectionHints,
    pub whole_bank: bool,
    pub chain: Option<Chain>,
    pub hint: Option<String>,
    pub caveat: Option<String>,
    /// `None` is detected from the device.
    pub word_order: Option<First>,
    pub text_order: Option<First>,
    pub byte_addressed: bool,
    pub limits: Limits,
    pub never_read: Vec<NeverRead>,
    pub signatures: Vec<Expr>,
    /// Nothing is published until one of them holds.
    pub needs_signature: bool,
    /// When one is true, the replies that its points came from cannot be a measurement.
    pub impossible: Vec<Expr>,
    pub integer_order_tests: Vec<Expr>,
    pub float_order_tests: Vec<Expr>,
    pub cycle: Option<Duration>,
    pub simulator: Simulator,
    pub simulated_bank: Option<BankStyle>,
    pub commands: Vec<Command>,
    pub blocks: Vec<Block>,
    /// By block, then by address.
    pub spans: Vec<Span>,
    pub points: Vec<Point>,
    /// The bytes that all the spans take, end to end.
    pub image_size: usize,
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub struct Block {
    pub name: String,
    pub table: Table,
    pub rate: Rate,
    /// Instead of the device's `slow_interval`.
    pub interval: Option<Duration>,
    pub requested_if: Option<Expr>,
    /// Its points may repeat the series of earlier blocks.
    pub stands_in: bool,
    /// The addresses that the device is believed to serve.
    pub range: RangeInclusive<u16>,
    pub unasked: Option<Unasked>,
    /// It is never requested.
    pub is_overheard: bool,
    /// `None` if its points are at fixed places in a reply.
    pub layout: Option<Arc<ReplyLayout>>,
}

#[derive(Debug, Clone)]
pub struct Unasked {
    pub read: Read,
    pub doubtful_units: Vec<u8>,
}

/// The smallest piece that a request may fetch: one value, or several that overlap.
#[derive(Debug)]
pub struct Span {
    pub block: usize,
    pub read: Read,
    /// Where its bytes are in a device's image.
    pub offset: usize,
    /// One request may hold this span and the one before.
    pub joinable: bool,
    /// Points elsewhere need this span for their conditions, factors or byte order.
    pub depended_on: bool,
    /// It holds the voltage, the current or the state of charge.
    pub is_vital: bool,
    /// It holds a text or a part of the identity.
    pub has_text: bool,
    /// A live value needs it, to be published or to be put in the right byte order.
    pub serves_live_values: bool,
    /// It holds the model or the serial number.
    pub identifies: bool,
    /// One of the map's `impossible` tests looks at it.
    pub is_tested: bool,
    /// Its points that have a `when`.
    pub conditional: Vec<usize>,
    /// Its points whose `factor` rests on another live span.
    pub scaled: Vec<usize>,
    /// If it is live, the other live spans that its points rest on.
    pub needs: Vec<Need>,
}

/// A live span that another one's points rest on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Need {
    pub span: usize,
    pub purpose: NeededAs,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NeededAs {
    /// In a `when`, such as a count or a fault flag, or in a `value`.
    Condition,
    /// In a `factor`.
    Scale,
}

impl Map {
    /// Its protocol, and then those that a config may choose instead.
    pub fn protocols(&self) -> impl Iterator<Item = &Protocol> {
        std::iter::once(&self.protocol).chain(&self.also_speaks)
    }

    /// Whether data of this protocol belongs in its image.
    pub fn understands(&self, protocol: &Protocol) -> bool {
        let is_registers = *protocol == Protocol::Modbus && self.protocol.objects().is_none();
        is_registers || self.protocols().any(|own| own == protocol)
    }

    /// Those of the reply to `read`; none if its points are at fixed places.
    fn layouts_of(&self, read: Read) -> impl Iterator<Item = &Arc<ReplyLayout>> {
        let blocks = self
            .blocks
            .iter()
            .filter(move |block| block.range.contains(&read.address));
        blocks.filter_map(|block| block.layout.as_ref())
    }

    /// Whether this may be the data of a reply to `read`.
    pub fn check_data(&self, read: Read, data: &[u8]) -> Result<(), Misfit> {
        let is_fixed = read.table != Table::Object || self.layouts_of(read).next().is_none();
        if !is_fixed {
            return self
                .layouts_of(read)
                .try_for_each(|layout| layout.check(data));
        }
        if !self.fits_length(read, data.len()) {
            return Err(Misfit::Length {
                expected: read.bytes(),
                received: data.len(),
            });
        }
        Ok(())
    }

    /// False if a reply with this data, to a read that covers the span, is for other blocks only.
    pub fn is_in(&self, span: usize, data: &[u8]) -> bool {
        self.block_of(span)
            .layout
            .as_ref()
            .is_none_or(|layout| layout.is_in(data))
    }

    /// Whether a reply to `read` may have this much data. An object with a text may differ from the map, if
    /// the reply says which object it is.
    fn fits_length(&self, read: Read, bytes: usize) -> bool {
        let Some(frames) = self.protocol.objects() else {
            return bytes == read.bytes();
        };
        let is_named = frames.replies_have(frame::FieldName::Command);
        let mut spans = self
            .spans
            .iter()
            .filter(|span| span.read.address == read.address)
            .peekable();
        spans.peek().is_none()
            || spans.any(|span| span.read.bytes() == bytes || (span.has_text && is_named))
    }

    /// How many addresses one register, coil or object byte takes.
    pub fn address_step(&self, table: Table) -> u32 {
        if self.byte_addressed && table.has_registers() {
            2
        } else {
            1
        }
    }

    /// Every object has room for the longest data, so that objects never touch.
    pub fn bytes_per_address(&self, table: Table) -> usize {
        match table {
            Table::Object => frame::MAX_DATA_BYTES,
            _ => table.bytes_per_item() / self.address_step(table) as usize,
        }
    }

    /// The address after the last one that `read` covers.
    pub fn end_of(&self, read: Read) -> u32 {
        let covered = if read.table == Table::Object {
            1
        } else {
            read.count.into()
        };
        u32::from(read.address) + covered * self.address_step(read.table)
    }

    /// The one request that fetches these spans and what lies between them.
    pub fn read_of(&self, first: usize, last: usize) -> Read {
        let first = self.spans[first].read;
        let last = self.spans[last].read;
        let lead = u32::from(last.address - first.address) / self.address_step(first.table);
        Read {
            count: (lead + u32::from(last.count)).min(u16::MAX.into()) as u16,
            ..first
        }
    }

    /// Where `part` starts in the data of a reply to `whole`, if the reply holds all of it.
    pub fn position_in(&self, whole: Read, part: Read) -> Option<usize> {
        let inside = whole.table == part.table
            && whole.address <= part.address
            && self.end_of(part) <= self.end_of(whole);
        inside.then(|| {
            usize::from(part.address - whole.address) * self.bytes_per_address(whole.table)
        })
    }

    /// The spans that a reply to `read` holds.
    pub fn spans_in(&self, read: Read) -> impl Iterator<Item = usize> {
        (0..self.spans.len())
            .filter(move |&span| self.position_in(read, self.spans[span].read).is_some())
    }

    /// The most that one request may ask for.
    pub fn limit(&self, table: Table) -> u16 {
        if table.has_bits() {
            self.limits.bits
        } else {
            self.limits.registers
        }
    }

    pub fn may_read(&self, read: Read) -> bool {
        let end = self.end_of(read);
        end <= 0x1_0000
            && !self
                .never_read
                .iter()
                .any(|range| range.overlaps(read.table, read.address.into()..end))
    }

    /// The address that a point's bytes start in.
    pub fn address_of(&self, point: &Point) -> usize {
        let span = &self.spans[point.span];
        let into_span = (point.offset - span.offset) / self.bytes_per_address(span.read.table);
        usize::from(span.read.address) + into_span
    }

    pub fn block_of(&self, span: usize) -> &Block {
        &self.blocks[self.spans[span].block]
    }

    /// Whether a device may well lack a span. Of a chain, it is taken to have the first model with live values.
    pub fn is_conditional(&self, span: usize) -> bool {
        let is_in_later_model = self.chain.as_ref().is_some_and(|chain| {
            let slot = chain.slot_at(self.spans[span].read.address);
            slot.map(|(slot, _)| slot) > chain.slots.iter().position(|slot| slot.is_live)
        });
        is_in_later_model || self.block_of(span).requested_if.is_some()
    }

    pub fn is_live(&self, span: usize) -> bool {
        self.block_of(span).rate == Rate::Live
    }

    /// For each way to cut these consecutive spans in two, by the length of the first part: how many values
    /// it parts from a span that they need for `purpose`.
    pub fn parted_by_cuts(&self, spans: &[usize], purpose: NeededAs) -> Vec<isize> {
        let mut parted = vec![0; spans.len() + 1];
        for (place, &span) in spans.iter().enumerate() {
            let needs = self.spans[span]
                .needs
                .iter()
                .filter(|need| need.purpose == purpose);
            for other in needs.filter_map(|need| spans.binary_search(&need.span).ok()) {
                parted[place.min(other) + 1] += 1;
                parted[place.max(other) + 1] -= 1;
            }
        }
        for cut in 1..parted.len() {
            parted[cut] += parted[cut - 1];
        }
        parted
    }

    /// The published points, with their index.
    pub fn series(&self) -> impl Iterator<Item = (usize, &Series)> {
        self.points
            .iter()
            .enumerate()
            .filter_map(|(index, point)| Some((index, point.series.as_ref()?)))
    }
}

#[cfg(test)]
pub(crate) mod tests;
