//! The memory of a device with a simulated battery, filled from its map as it is read.

mod chain;
mod filler;
mod fixed_value;
mod role;
mod sources;
mod values;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

pub use fixed_value::FixedValue;
pub use sources::ValueSources;

use super::{Memory, Style};
use crate::codec::{Encoding, First, Number, Order, Raw, encode_text};
use crate::map::{Map, Orders, Point, Read, Table};
use values::{Content, Fixed, Snapshot};

/// Repeated to fill each `secret` range, so that a leak is easy to search for.
pub const MADE_UP_PASSWORD: &str = "SESAME";

/// Which addresses without a point are served, as zeros.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Gaps {
    /// None
    Strict,
    /// Those inside a block's range
    #[default]
    Blocks,
    /// All
    Zero,
}

/// What a sensor that is not there reads.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Absent {
    #[default]
    Zero,
    /// NaN, or the point's `missing` marker
    Nan,
    /// A plausible value that never changes
    Last,
}

/// How one device differs from others of its map.
#[derive(Debug, Clone, Default)]
pub struct DeviceOptions {
    pub unit: u8,
    pub seed: u64,
    /// It has no weak cell.
    pub is_sound: bool,
    /// What the device's clock reads at time 0, since 1970.
    pub started: Duration,
    /// The orders where the map leaves them to be detected; low first by default.
    pub word_order: Option<First>,
    pub text_order: Option<First>,
    pub gaps: Gaps,
    pub absent: Absent,
}

impl DeviceOptions {
    /// With a clock that is right, and a battery unlike that of other units.
    pub fn of_unit(unit: u8) -> Self {
        let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            unit,
            seed: unit.into(),
            started,
            ..Self::default()
        }
    }
}

pub struct BatteryMemory {
    sources: Arc<ValueSources>,
    options: DeviceOptions,
    fixed: BTreeMap<usize, Fixed>,
    /// The latest write to each place, oldest first.
    written: Vec<(Read, Vec<u8>)>,
    image: Vec<u8>,
}

/// The bytes that a read covers, counted from the start of its table. Objects are far apart.
fn bytes_of(map: &Map, read: Read) -> Range<usize> {
    let start = usize::from(read.address) * map.bytes_per_address(read.table);
    start..start + read.bytes()
}

fn bytes_between(map: &Map, table: Table, first: u16, last: u16) -> Range<usize> {
    let size = map.bytes_per_address(table);
    usize::from(first) * size..(usize::from(last) + 1) * size
}

fn shared(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// Copies the bytes that two places have in common.
fn copy_shared(source: &[u8], from: &Range<usize>, target: &mut [u8], to: &Range<usize>) {
    for byte in shared(from, to) {
        target[byte - to.start] = source[byte - from.start];
    }
}

/// The bit pattern by which a point says "no reading", if it has one.
fn marker(point: &Point) -> Option<(Number, u64)> {
    let Encoding::Number(number) = point.form.encoding else {
        return None;
    };
    let of_type = point
        .form
        .missing_in_type
        .first()
        .filter(|_| point.bits.is_none());
    let nan = number
        .is_float()
        .then(|| number.pattern_of(Raw::Float(f64::NAN), None));
    Some((
        number,
        point.form.missing.first().or(of_type).copied().or(nan)?,
    ))
}

fn put(point: &Point, content: Content, image: &mut [u8], orders: Orders) {
    let order = point.order(orders).unwrap_or(Order::BIG);
    let place = point.offset..point.offset + point.form.encoding.width();
    match (content, &point.form.encoding) {
        // Zeros would make an active-low flag true.
        (Content::Zeros | Content::Number(0.0), Encoding::Number(number))
            if point.equals == Some(0) && point.form.codes.is_empty() =>
        {
            number.encode(Raw::Integer(1), &mut image[place], order, point.bits);
        }
        (Content::Zeros, _) => {}
        (Content::Number(value), _) => point.encode(value, image, order),
        (Content::Text(text), _) => {
            encode_text(text, &mut image[place], orders.text.unwrap_or_default())
        }
        (Content::NoValue, _) => {
            if let Some((number, pattern)) = marker(point) {
                number.put_pattern(pattern, &mut image[place], order, point.bits);
            }
        }
    }
}

/// Writes a span's present values at its place in `image`.
fn fill_span(span: usize, snapshot: &Snapshot, style: Style, orders: Orders, image: &mut [u8]) {
    let map = &snapshot.sources.map;
    image[map.spans[span].offset..][..map.spans[span].read.bytes()].fill(0);
    // Fixed values go last, over any point that shares their bytes.
    for is_fixed in [false, true] {
        let points = snapshot.sources.points_of(span).iter();
        for &index in points.filter(|index| snapshot.fixed.contains_key(index) == is_fixed) {
            let point = &map.points[index];
            if point.form.value.is_some() {
                continue;
            }
            let has_no_value = style.no_values && marker(point).is_some();
            let content = if has_no_value {
                Content::NoValue
            } else {
                snapshot.content(index)
            };
            put(point, content, image, orders);
        }
    }
}

impl BatteryMemory {
    pub fn new(sources: Arc<ValueSources>, options: DeviceOptions) -> Self {
        let image = vec![0; sources.map.image_size];
        Self {
            sources,
            options,
            fixed: BTreeMap::new(),
            written: Vec::new(),
            image,
        }
    }

    /// Holds the points that `fixed_value` names at its value.
    pub fn fix(&mut self, fixed_value: &FixedValue) -> Result<(), String> {
        self.fixed.extend(fixed_value.resolve(&self.sources.map)?);
        Ok(())
    }

    fn orders(&self, style: Style) -> Orders {
        let map = &self.sources.map;
        let words = self
            .options
            .word_order
            .or(map.word_order)
            .or(Some(First::Low));
        let text = self
            .options
            .text_order
            .or(map.text_order)
            .or(Some(First::Low));
        Orders {
            integers: words,
            floats: words,
            text,
            little_endian: style.little_endian,
        }
    }

    fn secrets(&self, table: Table) -> impl Iterator<Item = Range<usize>> {
        let map = &self.sources.map;
        let secret = map
            .never_read
            .iter()
            .filter(move |range| range.secret && range.table == table);
        secret.map(move |range| bytes_between(map, table, range.from, range.to))
    }

    /// `data` holds the `wanted` bytes of the table.
    fn put_secrets(&self, table: Table, wanted: &Range<usize>, data: &mut [u8]) {
        for secret in self.secrets(table) {
            for byte in shared(&secret, wanted) {
                data[byte - wanted.start] =
                    MADE_UP_PASSWORD.as_bytes()[(byte - secret.start) % MADE_UP_PASSWORD.len()];
            }
        }
    }

    /// The spans that a read touches, with their bytes.
    fn spans(map: &Map, read: Read) -> impl Iterator<Item = (usize, Range<usize>)> {
        let wanted = bytes_of(map, read);
        map.spans
            .iter()
            .enumerate()
            .filter(move |(_, span)| span.read.table == read.table)
            .map(|(index, span)| (index, bytes_of(map, span.read)))
            .filter(move |(_, bytes)| !shared(bytes, &wanted).is_empty())
    }

    fn serves(&self, read: Read) -> bool {
        let map = &*self.sources.map;
        let mut served: Vec<_> = match self.options.gaps {
            Gaps::Zero => return true,
            Gaps::Strict => Self::spans(map, read).map(|(_, bytes)| bytes).collect(),
            Gaps::Blocks => map
                .blocks
                .iter()
                .filter(|block| block.table == read.table)
                .map(|block| {
                    bytes_between(map, read.table, *block.range.start(), *block.range.end())
                })
                .collect(),
        };
        served.extend(self.secrets(read.table));
        let headers = chain::headers(map).filter(|(header, _)| header.table == read.table);
        served.extend(headers.map(|(header, _)| bytes_of(map, header)));
        let written = self
            .written
            .iter()
            .filter(|(place, _)| place.table == read.table);
        served.extend(written.map(|(place, _)| bytes_of(map, *place)));
        served.sort_by_key(|bytes| bytes.start);
        let wanted = bytes_of(map, read);
        let mut served_until = wanted.start;
        for bytes in served {
            if bytes.start <= served_until {
                served_until = served_until.max(bytes.end);
            }
        }
        served_until >= wanted.end
    }
}

impl Memory for BatteryMemory {
    fn read(&mut self, read: Read, style: Style, now: Duration) -> Option<Vec<u8>> {
        // A frame is a whole block, whatever requests the device would refuse.
        if !style.little_endian && !self.serves(read) {
            return None;
        }
        let map = &*self.sources.map;
        let orders = self.orders(style);
        let wanted = bytes_of(map, read);
        let mut data = vec![0; read.bytes()];
        self.put_secrets(read.table, &wanted, &mut data);
        let snapshot = Snapshot::new(&self.sources, &self.options, &self.fixed, now);
        for (span, bytes) in Self::spans(map, read) {
            let place = map.spans[span].offset..map.spans[span].offset + bytes.len();
            fill_span(span, &snapshot, style, orders, &mut self.image);
            // Two blocks may map different bits of one register.
            for byte in shared(&bytes, &wanted) {
                let new = self.image[place.start + byte - bytes.start];
                if new != 0 {
                    data[byte - wanted.start] = new;
                }
            }
        }
        for (header, bytes) in chain::headers(map).filter(|(header, _)| header.table == read.table)
        {
            copy_shared(&bytes, &bytes_of(map, header), &mut data, &wanted);
        }
        for (place, bytes) in &self.written {
            if place.table == read.table && !style.little_endian {
                copy_shared(bytes, &bytes_of(map, *place), &mut data, &wanted);
            }
        }
        Some(data)
    }

    fn read_span(&mut self, span: usize, style: Style, now: Duration) -> Option<Vec<u8>> {
        let orders = self.orders(style);
        let snapshot = Snapshot::new(&self.sources, &self.options, &self.fixed, now);
        fill_span(span, &snapshot, style, orders, &mut self.image);
        let span = &self.sources.map.spans[span];
        Some(self.image[span.offset..][..span.read.bytes()].into())
    }

    fn write(&mut self, place: Read, data: &[u8]) {
        self.written.retain(|(earlier, _)| *earlier != place);
        self.written.push((place, data.to_vec()));
        // The points there keep the new value, so that expressions and frames follow it too.
        let map = &*self.sources.map;
        let orders = self.orders(Style::default());
        let target = bytes_of(map, place);
        for (span, bytes) in
            Self::spans(map, place).filter(|(_, bytes)| shared(bytes, &target) == *bytes)
        {
            copy_shared(
                data,
                &target,
                &mut self.image[map.spans[span].offset..],
                &bytes,
            );
            for &index in self.sources.points_of(span) {
                let point = &map.points[index];
                if point.form.value.is_none()
                    && let Some(order) = point.order(orders)
                    && let Some(value) = point.decode(&self.image, order)
                {
                    self.fixed.insert(index, Fixed::Number(value));
                }
            }
        }
    }
}
