//! One line of a map to its copies: arrays, records, enums and their labels.

mod labels;

use super::expr::Position;
use super::file::{Equals, Formula, PointFile, Repeat};
use super::form::{Inherited, PlacedForm};
use super::{Series, Table};
use crate::codec::Bits;
use crate::source::{Place, Problem};
use labels::{Template, listed_labels};

pub const MAX_POINTS: usize = 200_000;

/// Evaluates a count or stride.
pub type Whole<'a> = &'a dyn Fn(&Formula, &Place) -> Result<usize, Problem>;

/// One copy of a point, not yet placed in an image.
pub struct ExpandedPoint {
    pub address: usize,
    /// From the start of `address`.
    pub byte: usize,
    pub bits: Option<Bits>,
    pub equals: Option<i64>,
    pub position: Position,
    pub copy: usize,
    pub series: Option<Series>,
}

/// The part of a point's copies that one entry of an address sheet binds.
#[derive(Clone, Copy)]
pub enum BoundCopies {
    All,
    Record(usize),
    Copy(usize),
}

pub struct Line<'a> {
    pub point: &'a PointFile,
    pub placed_form: &'a PlacedForm,
    pub inherited: Inherited,
    pub bound_copies: BoundCopies,
    pub place: &'a Place<'a>,
}

/// How often a point is repeated.
#[derive(Clone, Copy)]
pub struct Extent {
    pub records: usize,
    /// In each record.
    pub copies: usize,
}

pub fn extent(point: &PointFile, whole: Whole, place: &Place) -> Result<Extent, Problem> {
    let records = match &point.repeat {
        Some(repeat) => whole(&repeat.count, &place.key("repeat"))?,
        None => 1,
    };
    let copies = match (listed_labels(point, place)?, &point.count) {
        (Some(listed), _) => listed.len(),
        (None, Some(count)) => whole(count, &place.key("count"))?,
        (None, None) => 1,
    };
    Ok(Extent { records, copies })
}

/// How far apart a line's copies lie, in bytes; `None` is end to end.
struct Spacing {
    /// In each record.
    copies: usize,
    stride: Option<usize>,
    record_stride: Option<usize>,
}

impl Line<'_> {
    /// `room` is how many more points the map may have.
    pub fn copies(&self, whole: Whole, room: usize) -> Result<Vec<ExpandedPoint>, Problem> {
        let Self { point, place, .. } = *self;
        let Extent { records, copies } = extent(point, whole, place)?;
        if records.saturating_mul(copies) > room {
            return Err(place.key("count").problem(format_args!(
                "too many points; the limit is {MAX_POINTS} per map"
            )));
        }
        let first_address = self.address()?;
        let template = Template::new(point, &self.placed_form.form, copies, place)?;
        let codes = self.codes(copies)?;
        let spacing = self.spacing(whole, records, copies)?;

        let mut all = Vec::new();
        for record in 0..records {
            for copy in 0..copies {
                let Some((byte, bits)) = self.locate(record, copy, &spacing) else {
                    continue;
                };
                let (address, byte) = self.carry_into_address(first_address, byte);
                let running = record * copies + copy + 1;
                let series = match &template {
                    Some(template) => {
                        Some(template.series(record, copy, running, all.is_empty(), place)?)
                    }
                    None => None,
                };

                let code = if self.has_one_code_each() { copy } else { 0 };
                all.push(ExpandedPoint {
                    address,
                    byte,
                    bits,
                    equals: codes.get(code).copied(),
                    position: self.position(record, running),
                    copy,
                    series,
                });
            }
        }
        Ok(all)
    }

    /// `record` counts from 0, and `running` from 1 through all the records.
    fn position(&self, record: usize, running: usize) -> Position {
        let is_numbered_by_record = self.point.index.is_none() && self.point.repeat.is_some();
        let number = if is_numbered_by_record {
            record + 1
        } else {
            running
        };
        Position {
            copy: number as u32,
            record: record as u32 + 1,
        }
    }

    /// Whether the copies are the states of one value, rather than values of their own.
    fn has_one_code_each(&self) -> bool {
        self.point.states.is_some() || matches!(self.point.equals, Some(Equals::Each(_)))
    }

    fn codes(&self, copies: usize) -> Result<&[i64], Problem> {
        let codes: &[i64] = match &self.point.equals {
            Some(Equals::One(code)) => std::slice::from_ref(code),
            _ => &self.placed_form.form.codes,
        };
        if self.has_one_code_each() && codes.len() != copies {
            let message = format!("`equals` needs {copies} codes, one per copy");
            return Err(self.place.key("equals").problem(message));
        }
        Ok(codes)
    }

    fn spacing(&self, whole: Whole, records: usize, copies: usize) -> Result<Spacing, Problem> {
        let in_bytes = |stride: &Formula, key: &str| -> Result<usize, Problem> {
            Ok(whole(stride, &self.place.key(key))? * self.inherited.bytes_per_address())
        };
        let stride = match &self.point.stride {
            Some(stride) => Some(in_bytes(stride, "stride")?),
            None if self.has_one_code_each() => Some(0),
            None => None,
        };
        let record_stride = match &self.point.repeat {
            Some(Repeat {
                stride: Some(stride),
                ..
            }) => Some(in_bytes(stride, "repeat")?),
            _ => None,
        };
        if records > 1 && record_stride == Some(0) {
            let message = "records cannot have a `stride` of 0";
            return Err(self.place.key("repeat").problem(message));
        }
        Ok(Spacing {
            copies,
            stride,
            record_stride,
        })
    }

    /// A copy's first byte, counted from the line's address, and its bits. `None` if it is not this line's.
    fn locate(
        &self,
        record: usize,
        copy: usize,
        spacing: &Spacing,
    ) -> Option<(usize, Option<Bits>)> {
        let (records_on, copies_on) = match self.bound_copies {
            BoundCopies::All => (record, copy),
            BoundCopies::Record(only) if only == record => (0, copy),
            BoundCopies::Copy(only) if only == copy => (0, 0),
            _ => return None,
        };
        let (record_start, steps) = match spacing.record_stride {
            Some(bytes) => (records_on * bytes, copies_on),
            None if self.has_one_code_each() => {
                let width = self.placed_form.form.encoding.width();
                (
                    records_on * width.max(self.inherited.bytes_per_address()),
                    0,
                )
            }
            None => (0, records_on * spacing.copies + copies_on),
        };
        let (byte, bits) = self.step(steps, spacing.stride);
        Some((self.placed_form.byte + record_start + byte, bits))
    }

    /// The address that a byte past the end of `address` falls in, and its place there.
    fn carry_into_address(&self, address: usize, byte: usize) -> (usize, usize) {
        let per_address = self.inherited.bytes_per_address();
        match self.inherited.table {
            Table::Object => (address, byte),
            _ => (address + byte / per_address, byte % per_address),
        }
    }

    /// Where a copy lies, this many copies after the first.
    fn step(&self, steps: usize, stride: Option<usize>) -> (usize, Option<Bits>) {
        let width = self.placed_form.form.encoding.width();
        match (stride, self.placed_form.bits) {
            (Some(bytes), bits) => (steps.saturating_mul(bytes).min(usize::MAX / 4), bits),
            (None, Some(Bits { lowest, count })) => {
                let size = usize::from(count);
                let skipped = usize::from(lowest) % size;
                let per_value = (width * 8 - skipped) / size;
                let field = usize::from(lowest) / size + steps;
                let lowest = (skipped + field % per_value * size) as u8;
                (field / per_value * width, Some(Bits { lowest, count }))
            }
            (None, None) if width == 1 => (steps, None),
            (None, None) => (
                steps * width.next_multiple_of(self.inherited.bytes_per_address()),
                None,
            ),
        }
    }

    fn address(&self) -> Result<usize, Problem> {
        match (self.point.address, self.point.reference) {
            (Some(address), None) => u16::try_from(address).map(usize::from).map_err(|_| {
                self.place.key("address").problem(format_args!(
                    "`address` {address} is outside 0 to 65535; for numbers such as 400001, write `reference`"
                ))
            }),
            (None, Some(reference)) => {
                let place = self.place.key("reference");
                match resolve_reference(reference, self.inherited.table) {
                    Some((table, address)) if table == self.inherited.table => Ok(address.into()),
                    Some((table, _)) => Err(place.problem(format_args!(
                        "`reference` {reference} is in the {} table, but the block's `table` is \"{}\"",
                        table.name(),
                        self.inherited.table.name()
                    ))),
                    None => Err(place.problem(format_args!(
                        "`reference` {reference} is not a number such as 40001 or 300001, counted from 1"
                    ))),
                }
            }
            _ => Err(self.place.problem("a point needs one of `address` and `reference`")),
        }
    }
}

/// The table and wire address of a 40001-style number. Coils lose their leading 0, so `expected` tells them.
pub fn resolve_reference(reference: u32, expected: Table) -> Option<(Table, u16)> {
    let size = if reference >= 100_000 {
        100_000
    } else {
        10_000
    };
    let (table, number) = match reference / size {
        _ if expected == Table::Coil && reference < 10_000 => (Table::Coil, reference),
        1 => (Table::Discrete, reference % size),
        3 => (Table::Input, reference % size),
        4 => (Table::Holding, reference % size),
        _ => return None,
    };
    Some((table, u16::try_from(number.checked_sub(1)?).ok()?))
}
