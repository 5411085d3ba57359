//! One row to one point.

use super::Options;
use super::addressing::Addressing;
use super::grid::Row;
use super::heading::Role;
use super::kind::{Class, Kind, Order};
use super::layout::{Layout, LayoutRules, bit_field, coil};
use super::names;
use super::notes::{Fault, Notes, shortened};
use super::scaling::{Scaling, ScalingRules};
use super::sections::Record;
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
    pub layout: Layout,
    pub scaling: Scaling,
    pub order: Option<Order>,
}

impl Point<'_> {
    /// The address after its last.
    pub fn end(&self) -> u32 {
        u32::from(self.address) + self.layout.bytes.div_ceil(2) * self.layout.copies
    }
}

/// What holds for the whole table.
pub struct Reader<'a> {
    options: &'a Options,
    addressing: Addressing,
    tables: Tables,
    scalings: ScalingRules,
    layouts: LayoutRules,
}

impl<'a> Reader<'a> {
    pub fn new(
        records: &[Record],
        options: &'a Options,
        notes: &mut Notes,
    ) -> Result<Self, String> {
        let addressing = Addressing::settle(records, options, notes)?;
        let layouts = LayoutRules::new(records, &addressing, options.kind)?;
        Ok(Self {
            options,
            addressing,
            tables: Tables::new(records, options),
            scalings: ScalingRules::new(records, options),
            layouts,
        })
    }

    pub fn point<'r>(&self, record: &Record<'r>, notes: &mut Notes) -> Result<Point<'r>, Fault> {
        let location = self.addressing.locate(record)?;
        let label = record.get(Role::Name).or(record.get(Role::Description));
        check_is_point(record, label)?;
        let kind = record.get(Role::Type).map(str::parse::<Kind>).transpose()?;
        let bits = record.get(Role::Bit).map(bit_field).transpose()?;
        let fits_a_bit =
            bits.is_none() && kind.map_or(record.get(Role::Unit).is_none(), Kind::is_bool);
        let typed_as_coil = match record.get(Role::Type) {
            Some(text) if text.eq_ignore_ascii_case("coil") => Some(Table::Coil),
            _ => None,
        };
        let table = self
            .tables
            .of(record, location.table.or(typed_as_coil), fits_a_bit, notes)?;
        let layout = if table.has_bits() {
            coil(kind, bits, &location)?
        } else {
            self.layouts.of(record, kind, bits, &location, notes)?
        };
        let scaling = match layout.class {
            Class::Bool | Class::Text => Scaling::NONE,
            class => self.scalings.of(record, class == Class::Float, notes)?,
        };
        let order = self.order(record, kind, layout, notes)?;
        let name = names::from_label(label, location.address, location.is_hex);
        let description = describe(label, record.get(Role::Description), &name);
        let point = Point {
            row: record.row,
            name,
            description,
            table,
            address: location.address,
            is_hex: location.is_hex,
            layout,
            scaling,
            order,
        };
        if point.end() > 0x1_0000 {
            return Err("it runs past address 65535".into());
        }
        remark_on_doubts(&point, notes);
        Ok(point)
    }

    fn order(
        &self,
        record: &Record,
        kind: Option<Kind>,
        layout: Layout,
        notes: &mut Notes,
    ) -> Result<Option<Order>, Fault> {
        if layout.bytes < 2 || matches!(layout.class, Class::Text | Class::Bool) {
            return Ok(None);
        }
        let order = match record.get(Role::Order) {
            Some(text) => {
                let unknown = || format!("`{text}` is not an order such as ABCD or CDAB");
                Some(Order::parse(text).ok_or_else(unknown)?)
            }
            None => kind.or(self.options.kind).and_then(|kind| kind.order),
        };
        match (order, self.options.word_order) {
            (Some(Order::Little), Some(First::Low)) => Ok(None),
            (Some(Order::Little), _) => Err(Fault::Ambiguous(
                "little-endian could mean that the registers are swapped or that all the bytes are; give \
                 --word-order low-first for the first, or write DCBA in the table for the second"
                    .into(),
            )),
            (None, None) if layout.has_words() => {
                notes.remark("a value of several registers has its high word first (--word-order low-first changes that)");
                Ok(None)
            }
            (order, _) => Ok(order),
        }
    }
}

fn check_is_point(record: &Record, label: Option<&str>) -> Result<(), Fault> {
    if label.is_some_and(names::means_reserved) {
        return Err("it is reserved".into());
    }
    let Some(name_column) = record.columns.position(Role::Name) else {
        return Ok(());
    };
    if record.row.merged.contains(&name_column) {
        return Err("it shares its name with the row above".into());
    }
    if label.is_none() && record.get(Role::Type).is_none() {
        return Err("it has no name and no type".into());
    }
    Ok(())
}

fn remark_on_doubts(point: &Point, notes: &mut Notes) {
    if let Some(unit) = &point.scaling.unknown_unit {
        notes.remark_on(
            point.row,
            format!(
                "the unit `{}` is unknown or ambiguous, so the value has none",
                shortened(unit, 40)
            ),
        );
    }
    if matches!(point.name.as_str(), "current" | "power") {
        notes.remark_on(
            point.row,
            "positive must mean charging; if the maker has it the other way, negate `scale`",
        );
    }
    if point.layout.copies > 1 {
        notes.remark_on(point.row, "longer than one value, so imported as an array");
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
