//! Address sheets: the addresses that an owner gives to a map whose maker publishes none.

mod blank;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::de::{self, value};
use serde::{Deserialize, Deserializer};

pub use blank::blank;

use super::expand::{BoundCopies, Extent};
use super::file::{Byte, Equals, Formula, MapFile, PointFile, Scalar, Type};
use super::{Limits, OrderChoice, Table};
use crate::source::{Place, Problem, Source, suggest};

/// A cellbus address sheet.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct SheetFile {
    /// For points that name none.
    pub table: Option<Table>,
    pub word_order: Option<OrderChoice>,
    pub max_read: Option<u16>,
    pub max_gap: u16,
    pub parameters: BTreeMap<String, Scalar>,
    points: BTreeMap<String, Entry>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
struct Binding {
    address: Option<i64>,
    reference: Option<u32>,
    table: Option<Table>,
    #[serde(rename = "type")]
    kind: Option<Type>,
    scale: Option<f64>,
    offset: Option<f64>,
    unit: Option<String>,
    bit: Option<u8>,
    bits: Option<[u8; 2]>,
    byte: Option<Byte>,
    length: Option<u16>,
    stride: Option<Formula>,
    record_stride: Option<Formula>,
    equals: Option<Equals>,
    missing: Option<Vec<Scalar>>,
    /// -1 turns the value round.
    sign: Option<i8>,
}

#[derive(Debug, JsonSchema)]
#[serde(untagged)]
enum Entry {
    Address(i64),
    Binding(Box<Binding>),
    List(Vec<Entry>),
}

// Written out because serde's untagged enums hide which key was wrong.
impl<'de> Deserialize<'de> for Entry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl<'de> de::Visitor<'de> for Visitor {
            type Value = Entry;
            fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
                out.write_str("an address, a table such as { address = 0x10 }, or a list of those")
            }
            fn visit_i64<E>(self, address: i64) -> Result<Entry, E> {
                Ok(Entry::Address(address))
            }
            fn visit_map<A: de::MapAccess<'de>>(self, map: A) -> Result<Entry, A::Error> {
                Deserialize::deserialize(value::MapAccessDeserializer::new(map)).map(Entry::Binding)
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Entry, A::Error> {
                Deserialize::deserialize(value::SeqAccessDeserializer::new(items)).map(Entry::List)
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

pub(super) struct Sheet<'a> {
    pub file: SheetFile,
    pub root: Place<'a>,
}

/// A point with its address.
pub(super) struct Bound<'a> {
    pub point: PointFile,
    /// Those that the address is for.
    pub copies: BoundCopies,
    pub table: Option<Table>,
    /// Where the address was given.
    pub place: Place<'a>,
}

fn id_of(point: &PointFile) -> Option<&str> {
    [&point.id, &point.setting, &point.alarm, &point.name]
        .into_iter()
        .find_map(Option::as_deref)
}

fn ids(map: &MapFile) -> impl Iterator<Item = &str> {
    map.block
        .iter()
        .flat_map(|block| &block.points)
        .filter_map(id_of)
}

impl<'a> Sheet<'a> {
    pub fn parse(source: &'a Source, map: &MapFile) -> Result<Self, Problem> {
        let sheet = Self {
            file: source.parse()?,
            root: source.root(),
        };
        if let Some(id) = sheet
            .file
            .points
            .keys()
            .find(|id| !ids(map).any(|known| known == *id))
        {
            let place = sheet.root.key("points").key(id);
            return Err(place.problem(format_args!(
                "unknown point `{id}`{}",
                suggest(id, ids(map))
            )));
        }
        Limits::check(sheet.file.max_read, None, &sheet.root)?;
        Ok(sheet)
    }

    pub fn binds_nothing(&self) -> Problem {
        self.root.key("points").problem(
            "addresses are needed, and this sheet has none yet: under [points], remove the `#` before each point \
             that the maker's register list has, and enter its address",
        )
    }

    pub fn bind(
        &self,
        point: &PointFile,
        Extent { records, copies }: Extent,
    ) -> Result<Vec<Bound<'a>>, Problem> {
        let Some((id, entry)) = id_of(point).and_then(|id| self.file.points.get_key_value(id))
        else {
            return Ok(Vec::new());
        };
        let place = self.root.key("points").key(id);
        let Entry::List(entries) = entry else {
            return Ok(vec![self.apply(point, entry, BoundCopies::All, place)?]);
        };
        let (wanted, per, bound_copies): (_, _, fn(usize) -> BoundCopies) =
            if point.repeat.is_some() {
                (records, "record", BoundCopies::Record)
            } else {
                (copies, "copy", BoundCopies::Copy)
            };
        if entries.len() != wanted {
            return Err(place.problem(format_args!(
                "a list for `{id}` needs {wanted} entries, one per {per}"
            )));
        }
        entries
            .iter()
            .enumerate()
            .map(|(at, entry)| self.apply(point, entry, bound_copies(at), place.item(at)))
            .collect()
    }

    fn apply(
        &self,
        point: &PointFile,
        entry: &Entry,
        bound_copies: BoundCopies,
        place: Place<'a>,
    ) -> Result<Bound<'a>, Problem> {
        let binding = match entry {
            Entry::Address(address) => &Binding {
                address: Some(*address),
                ..Binding::default()
            },
            Entry::Binding(binding) => binding,
            Entry::List(_) => return Err(place.problem("a list cannot hold a list")),
        };
        let table = match binding.table {
            None if binding.reference.is_none() => self.file.table,
            own => own,
        };
        let is_coil = table.is_some_and(Table::has_bits);
        let is_lacking = |key: &&String| !binding.states(key, is_coil, bound_copies);
        if let Some(key) = point.needs.iter().find(is_lacking) {
            return Err(place.problem(format_args!(
                "this point needs `{key}` too: no default is safe"
            )));
        }
        let point = binding.fill_in(point.clone(), is_coil, &place)?;
        Ok(Bound {
            point,
            copies: bound_copies,
            table,
            place,
        })
    }
}

impl Binding {
    /// Whether it says which bits or codes mean the point.
    fn selects(&self, is_coil: bool) -> bool {
        is_coil || self.bit.is_some() || self.bits.is_some() || self.equals.is_some()
    }

    /// Whether it answers one of a point's `needs`.
    fn states(&self, key: &str, is_coil: bool, bound_copies: BoundCopies) -> bool {
        match key {
            "sign" => self.sign.is_some(),
            "scale" => self.scale.is_some(),
            "offset" => self.offset.is_some(),
            "type" => self.kind.is_some(),
            "unit" => self.unit.is_some(),
            "length" => self.length.is_some(),
            "equals" | "bit" => self.selects(is_coil),
            "stride" => self.stride.is_some(),
            "record_stride" => {
                self.record_stride.is_some() || !matches!(bound_copies, BoundCopies::All)
            }
            _ => true,
        }
    }

    fn fill_in(
        &self,
        mut point: PointFile,
        is_coil: bool,
        place: &Place,
    ) -> Result<PointFile, Problem> {
        point.address = self.address;
        point.reference = self.reference;
        if self.selects(is_coil) {
            point.bit = self.bit;
            point.bits = self.bits;
            point.equals = self.equals.clone();
        }
        let fitting = match point.kind {
            _ if is_coil => Some(Type::Bool),
            None | Some(Type::Bool) if self.equals.is_some() => Some(Type::U16),
            kind => kind,
        };
        point.kind = self.kind.or(fitting);
        point.scale = self.scale.or(point.scale);
        point.offset = self.offset.or(point.offset);
        point.unit = self.unit.clone().or(point.unit);
        point.byte = self.byte.or(point.byte);
        point.length = self.length.or(point.length);
        point.stride = self.stride.clone().or(point.stride);
        point.missing = self.missing.clone().unwrap_or(point.missing);
        if let Some(stride) = &self.record_stride {
            let Some(repeat) = &mut point.repeat else {
                return Err(place
                    .key("record_stride")
                    .problem("this point has no records"));
            };
            repeat.stride = Some(stride.clone());
        }
        match self.sign {
            None | Some(1) => {}
            Some(-1) => {
                point.scale = Some(-point.scale.unwrap_or(1.0));
                point.offset = point.offset.map(|offset| -offset);
            }
            Some(_) => return Err(place.key("sign").problem("`sign` is 1 or -1")),
        }
        Ok(point)
    }
}

pub(super) fn addresses_needed(name: &str, map: &MapFile) -> Problem {
    Problem::new(format_args!(
        "register addresses are needed for the {}: the maker supplies the register list on request. With it in \
         hand, run `cellbus maps sheet {name} > addresses.toml`, fill in that sheet, and add \
         `addresses = \"addresses.toml\"` to the [[device]]",
        map.title
    ))
}
