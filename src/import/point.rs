//! One row to one point.

use super::Options;
use super::address::Addressing;
use super::grid::Row;
use super::heading::Role;
use super::kind::{Class, Kind, Order};
use super::names;
use super::notes::{Fault, Notes, shortened};
use super::scaling::{Scaler, Scaling};
use super::sections::Record;
use super::shape::{Shape, Shaper, bit_field, coil};
use super::tables::Tables;
use crate::codec::First;
use crate::map::Table;

pub struct Point<'a> {
    pub row: &'a Row,
    pub name: String,
    pub description: Option<String>,
    pub table: Table,
    pub address: u16,
    pub is_hex: bool,
    pub shape: Shape,
    pub scaling: Scaling,
    pub order: Option<Order>,
}

impl Point<'_> {
    /// The address after its last.
    pub fn end(&self) -> u32 {
        u32::from(self.address) + self.shape.bytes.div_ceil(2) * self.shape.copies
    }
}

/// What holds for the whole table.
pub struct Reader<'a> {
    options: &'a Options,
    addressing: Addressing,
    tables: Tables,
    scaler: Scaler,
    shaper: Shaper,
}

impl<'a> Reader<'a> {
    pub fn new(
        records: &[Record],
        options: &'a Options,
        notes: &mut Notes,
    ) -> Result<Self, String> {
        let addressing = Addressing::settle(records, options, notes)?;
        let shaper = Shaper::new(records, &addressing, options.kind)?;
        Ok(Self {
            options,
            addressing,
            tables: Tables::new(records, options),
            scaler: Scaler::new(records, options),
            shaper,
        })
    }

    pub fn point<'r>(&self, record: &Record<'r>, notes: &mut Notes) -> Result<Point<'r>, Fault> {
        let location = self.addressing.locate(record)?;
        let label = record.get(Role::Name).or(record.get(Role::Description));
        if label.is_some_and(names::means_reserved) {
            return Err("it is reserved".into());
        }
        if record
            .columns
            .position(Role::Name)
            .is_some_and(|column| record.row.merged.contains(&column))
        {
            return Err("it shares its name with the row above".into());
        }
        if label.is_none()
            && record.columns.position(Role::Name).is_some()
            && record.get(Role::Type).is_none()
        {
            return Err("it has no name and no type".into());
        }
        let kind = record.get(Role::Type).map(str::parse::<Kind>).transpose()?;
        let bits = record.get(Role::Bit).map(bit_field).transpose()?;
        let fits_a_bit =
            bits.is_none() && kind.map_or(record.get(Role::Unit).is_none(), Kind::is_bool);
        let typed_as_coil = record
            .get(Role::Type)
            .filter(|text| text.eq_ignore_ascii_case("coil"))
            .map(|_| Table::Coil);
        let table = self
            .tables
            .of(record, location.table.or(typed_as_coil), fits_a_bit, notes)?;
        let shape = if table.has_bits() {
            coil(kind, bits, &location)?
        } else {
            self.shaper.of(record, kind, bits, &location, notes)?
        };
        let scaling = match shape.class {
            Class::Bool | Class::Text => Scaling::NONE,
            class => self.scaler.of(record, class == Class::Float, notes)?,
        };
        let order = self.order(record, kind, shape, notes)?;
        let name = names::from_label(label, location.address, location.is_hex);
        let description = describe(label, record.get(Role::Description), &name);
        let point = Point {
            row: record.row,
            name,
            description,
            table,
            address: location.address,
            is_hex: location.is_hex,
            shape,
            scaling,
            order,
        };
        if point.end() > 0x1_0000 {
            return Err("it runs past address 65535".into());
        }
        if let Some(unit) = &point.scaling.unknown_unit {
            notes.remark_on(
                record.row,
                format!(
                    "the unit `{}` is unknown or ambiguous, so the value has none",
                    shortened(unit, 40)
                ),
            );
        }
        if matches!(point.name.as_str(), "current" | "power") {
            notes.remark_on(
                record.row,
                "positive must mean charging; if the maker has it the other way, negate `scale`",
            );
        }
        if shape.copies > 1 {
            notes.remark_on(record.row, "longer than one value, so imported as an array");
        }
        Ok(point)
    }

    fn order(
        &self,
        record: &Record,
        kind: Option<Kind>,
        shape: Shape,
        notes: &mut Notes,
    ) -> Result<Option<Order>, Fault> {
        if shape.bytes < 2 || matches!(shape.class, Class::Text | Class::Bool) {
            return Ok(None);
        }
        let cell = record.get(Role::Order).map(|text| {
            Order::parse(text)
                .ok_or_else(|| format!("`{text}` is not an order such as ABCD or CDAB"))
        });
        match (
            cell.transpose()?.or(kind.or(self.options.kind).and_then(|kind| kind.order)),
            self.options.word_order,
        ) {
            (Some(Order::Little), Some(First::Low)) => Ok(None),
            (Some(Order::Little), _) => Err(Fault::Ambiguous(
                "little-endian could mean that the registers are swapped or that all the bytes are; give \
                 --word-order low-first for the first, or write DCBA in the table for the second"
                    .into(),
            )),
            (None, None) if shape.has_words() => {
                notes.remark("a value of several registers has its high word first (--word-order low-first changes that)");
                Ok(None)
            }
            (order, _) => Ok(order),
        }
    }
}

/// The maker's own words, where they say more than the name.
fn describe(label: Option<&str>, more: Option<&str>, name: &str) -> Option<String> {
    let text = match (label.filter(|label| *label != name), more) {
        (Some(label), Some(more)) if label != more => format!("{label}: {more}"),
        (label, more) => label.or(more)?.to_owned(),
    };
    Some(shortened(&text, 300))
}
