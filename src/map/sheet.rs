//! Address sheets: the addresses that an owner gives to a map whose maker publishes none.

use std::collections::BTreeMap;
use std::fmt::Write;

use schemars::JsonSchema;
use serde::de::{self, value};
use serde::{Deserialize, Deserializer};

use super::expand::Share;
use super::file::{Byte, Formula, MapFile, OneOrMany, PointFile, Scalar, Type};
use super::{Evidence, Limits, OrderChoice, Table};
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
    equals: Option<OneOrMany<i64>>,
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

/// A point with its address, which of its copies that address is for, its table, and where the sheet says so.
type Bound<'a> = (PointFile, Share, Option<Table>, Place<'a>);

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
        (records, copies): (usize, usize),
    ) -> Result<Vec<Bound<'a>>, Problem> {
        let Some((id, entry)) = id_of(point).and_then(|id| self.file.points.get_key_value(id))
        else {
            return Ok(Vec::new());
        };
        let place = self.root.key("points").key(id);
        let Entry::List(entries) = entry else {
            return Ok(vec![self.apply(point, entry, Share::All, place)?]);
        };
        let (wanted, per, share): (_, _, fn(usize) -> Share) = if point.repeat.is_some() {
            (records, "record", Share::Record)
        } else {
            (copies, "copy", Share::Copy)
        };
        if entries.len() != wanted {
            return Err(place.problem(format_args!(
                "a list for `{id}` needs {wanted} entries, one per {per}"
            )));
        }
        entries
            .iter()
            .enumerate()
            .map(|(at, entry)| self.apply(point, entry, share(at), place.item(at)))
            .collect()
    }

    fn apply(
        &self,
        point: &PointFile,
        entry: &Entry,
        share: Share,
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
        let table = binding
            .table
            .or(self.file.table.filter(|_| binding.reference.is_none()));
        let is_coil = table.is_some_and(Table::has_bits);
        let has_bits = binding.bit.is_some() || binding.bits.is_some();
        let stated = |key: &str| match key {
            "sign" => binding.sign.is_some(),
            "scale" => binding.scale.is_some(),
            "offset" => binding.offset.is_some(),
            "type" => binding.kind.is_some(),
            "unit" => binding.unit.is_some(),
            "length" => binding.length.is_some(),
            "equals" | "bit" => binding.equals.is_some() || has_bits || is_coil,
            "stride" => binding.stride.is_some(),
            "record_stride" => binding.record_stride.is_some() || !matches!(share, Share::All),
            _ => true,
        };
        if let Some(key) = point.needs.iter().find(|key| !stated(key)) {
            return Err(place.problem(format_args!(
                "this point needs `{key}` too: no default is safe"
            )));
        }
        let mut point = point.clone();
        point.address = binding.address;
        point.reference = binding.reference;
        if has_bits || is_coil || binding.equals.is_some() {
            point.bit = binding.bit;
            point.bits = binding.bits;
            point.equals = binding.equals.clone();
        }
        let fitting = match point.kind {
            _ if is_coil => Some(Type::Bool),
            None | Some(Type::Bool) if binding.equals.is_some() => Some(Type::U16),
            kind => kind,
        };
        point.kind = binding.kind.or(fitting);
        point.scale = binding.scale.or(point.scale);
        point.offset = binding.offset.or(point.offset);
        point.unit = binding.unit.clone().or(point.unit);
        point.byte = binding.byte.or(point.byte);
        point.length = binding.length.or(point.length);
        point.stride = binding.stride.clone().or(point.stride);
        point.missing = binding.missing.clone().unwrap_or(point.missing);
        match (&mut point.repeat, &binding.record_stride) {
            (Some(repeat), Some(stride)) => repeat.stride = Some(stride.clone()),
            (None, Some(_)) => {
                return Err(place
                    .key("record_stride")
                    .problem("this point has no records"));
            }
            (_, None) => {}
        }
        match binding.sign {
            None | Some(1) => {}
            Some(-1) => {
                (point.scale, point.offset) = (
                    Some(-point.scale.unwrap_or(1.0)),
                    point.offset.map(|offset| -offset),
                )
            }
            Some(_) => return Err(place.key("sign").problem("`sign` is 1 or -1")),
        }
        Ok((point, share, table, place))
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

/// A commented sheet with every point of the map, ready to fill in.
pub fn blank(source: &Source) -> Result<String, Problem> {
    let map: MapFile = source.parse()?;
    if map.evidence != Some(Evidence::NeedsAddresses) {
        return Err(Problem::new(format_args!(
            "{} has its own addresses and takes no sheet",
            source.name
        )));
    }
    let comment = |text: &str| crate::source::escape_controls(text).into_owned();
    let mut out = format!(
        "# Address sheet for the {}\n{INSTRUCTIONS}",
        comment(&map.title)
    );
    for (name, parameter) in &map.parameters {
        let about = comment(parameter.description.as_deref().unwrap_or_default());
        let _ = writeln!(out, "{name} = {}  # {about}", parameter.default.value());
    }
    out.push_str("\n[points]\n");
    for block in &map.block {
        let _ = writeln!(out, "\n## {}", comment(&block.name));
        for point in &block.points {
            let Some(id) = id_of(point) else { continue };
            let about = comment(point.description.as_deref().unwrap_or_default());
            let keys = blank_keys(point, point.kind.or(block.kind)).join(", ");
            let _ = writeln!(out, "# {id} = {{ {keys} }}  # {about}");
        }
    }
    Ok(out)
}

fn blank_keys(point: &PointFile, kind: Option<Type>) -> Vec<String> {
    let mut keys = vec!["address = ?".to_owned()];
    let needed = |key: &str| point.needs.iter().any(|needed| needed == key);
    match kind {
        None | Some(Type::Bool) if !needed("equals") && !needed("bit") => {
            keys.push("bit = ?".into())
        }
        Some(kind) if kind != Type::Bool && !needed("type") => {
            keys.push(format!("type = \"{kind:?}\"").to_lowercase())
        }
        _ => {}
    }
    if let Some(unit) = &point.unit {
        keys.extend((!needed("scale")).then(|| format!("scale = {}", point.scale.unwrap_or(1.0))));
        keys.extend((!needed("unit")).then(|| format!("unit = {unit:?}")));
    }
    keys.extend(
        point
            .needs
            .iter()
            .map(|key| match (key.as_str(), &point.each) {
                ("equals", Some(each)) => {
                    format!("equals = [{}]", vec!["?"; each.len()].join(", "))
                }
                _ => format!("{key} = ?"),
            }),
    );
    keys
}

const INSTRUCTIONS: &str = r#"#
# For each point that the maker's register list has, remove the `#` and replace every `?`.
# Check `type` and `scale` against the list. Points left as comments are not polled.
#
#   address        as on the wire, counted from 0; or `reference = 40001`
#   value          raw * scale + offset, in `unit`; `missing = [32766]` lists raw values for "no reading"
#   sign           1 if the device reports charging as positive, otherwise -1
#   bit            the bit in the register, from 0. Copies and alarm stages take the bits that follow
#   equals         instead of `bit`: the code of each state or stage, mildest first, such as [1, 2, 3]
#   record_stride  the address step from one module's array to the next, if they are not end to end
#   table          for one point: "holding", "input", "coil" or "discrete" (a coil needs no `bit`)
#
# A list gives each module or stage its own place: [{ address = 0x20, bit = 0 }, { address = 0x21, bit = 0 }, ...]
# Then add `addresses = "this-file.toml"` to the [[device]] and run `cellbus check`.

table = "holding"
word_order = "high-first"

[parameters]
"#;
