//! One point's keys and their values.

use std::collections::{HashMap, HashSet};

use super::toml::{self, number, quoted};
use crate::codec::First;
use crate::import::points::{Name, Point};
use crate::import::rows::Layout;
use crate::import::spelling::kind::Class;
use crate::map::Table;

type Keys = Vec<(&'static str, String)>;

/// The names of the points that scale others, by their place.
pub struct ScaleRegisters<'p>(HashMap<(Table, u16), &'p str>);

impl<'p> ScaleRegisters<'p> {
    pub fn of(points: &'p [Point]) -> Self {
        let used: HashSet<_> = points
            .iter()
            .filter_map(|point| point.scale_register)
            .collect();
        let named = points
            .iter()
            .filter(|point| point.entry.layout.bits.is_none())
            .map(|point| (place(point), point.name.word()));
        Self(named.filter(|(place, _)| used.contains(place)).collect())
    }
}

fn place(point: &Point) -> (Table, u16) {
    (point.entry.table, point.entry.address)
}

pub fn of(point: &Point, scale_registers: &ScaleRegisters) -> Keys {
    let entry = &point.entry;
    let mut keys = name(&point.name);
    keys.push(("address", toml::address(entry.address, entry.is_hex)));
    keys.extend(layout(entry.layout));
    keys.extend(scaling(point, scale_registers));
    keys.extend(copies(point));
    if let Some(order) = entry.order {
        keys.extend(
            entry
                .layout
                .has_words()
                .then(|| ("word_order", toml::order(order.first_word()))),
        );
        keys.extend(
            order
                .swaps_bytes()
                .then(|| ("byte_order", toml::order(First::Low))),
        );
    }
    // "Voltage total" is a sum over cells, not a count that only grows.
    keys.extend(
        point
            .name
            .word()
            .ends_with("_total")
            .then(|| ("counter", "false".into())),
    );
    keys.extend(point.when.map(|when| ("when", quoted(when))));
    keys.extend(
        point
            .description
            .as_deref()
            .map(|text| ("description", quoted(text))),
    );
    keys
}

fn name(name: &Name) -> Keys {
    match name {
        Name::Setting(setting) => vec![("setting", quoted(setting))],
        Name::Sensor(sensor) => vec![
            ("name", quoted(name.word())),
            ("labels", sensor_label(sensor)),
        ],
        _ => vec![("name", quoted(name.word()))],
    }
}

fn sensor_label(sensor: &str) -> String {
    format!("{{ sensor = {} }}", quoted(sensor))
}

fn layout(layout: Layout) -> Keys {
    let sized = |prefix: &str| format!("{prefix}{}", layout.bytes * 8);
    let kind = match layout.class {
        Class::Bool => "bool".into(),
        Class::Text => "string".into(),
        Class::Float => sized("f"),
        Class::Bcd => sized("bcd"),
        Class::Integer | Class::Exponent => sized(if layout.signed { "i" } else { "u" }),
    };
    let detail = match layout.bits {
        Some(Layout::HIGH_BYTE) if layout.bytes == 1 => Some(("byte", quoted("high"))),
        Some(_) if layout.bytes == 1 => None,
        Some((low, high)) if low == high => Some(("bit", low.to_string())),
        Some((low, high)) => Some(("bits", format!("[{low}, {high}]"))),
        None => (layout.class == Class::Text).then(|| ("length", (layout.bytes / 2).to_string())),
    };
    [("type", quoted(&kind))]
        .into_iter()
        .chain(detail)
        .collect()
}

fn scaling(
    point: &Point,
    ScaleRegisters(names): &ScaleRegisters,
) -> impl Iterator<Item = (&'static str, String)> {
    let scaling = &point.entry.scaling;
    let markers: Vec<String> = point
        .entry
        .markers
        .iter()
        .map(|raw| format!("0x{raw:X}"))
        .collect();
    let register = point.scale_register.and_then(|place| names.get(&place));
    [
        (scaling.scale != 1.0).then(|| ("scale", number(scaling.scale))),
        (scaling.offset != 0.0).then(|| ("offset", number(scaling.offset))),
        scaling.unit.as_deref().map(|unit| ("unit", quoted(unit))),
        (!markers.is_empty()).then(|| ("missing", format!("[{}]", markers.join(", ")))),
        register.map(|name| ("factor", quoted(&format!("pow10({name})")))),
        // SunSpec allows no others, and marks a scale that is not there with -32768.
        (names.contains_key(&place(point)) && point.entry.layout.bits.is_none())
            .then(|| ("valid", "[-10, 10]".into())),
    ]
    .into_iter()
    .flatten()
}

fn copies(point: &Point) -> Keys {
    let copies = point.entry.layout.copies;
    let index = if point.name.word().starts_with("cell") {
        "cell"
    } else {
        "number"
    };
    let mut keys = match point.name {
        Name::Probes => {
            let labels: Vec<String> = (1..=copies)
                .map(|probe| sensor_label(&format!("probe{probe}")))
                .collect();
            vec![("each", format!("[{}]", labels.join(", ")))]
        }
        Name::Shared("cell_voltage" | "cell_temperature") => {
            vec![("count", copies.to_string()), ("index", quoted(index))]
        }
        _ if copies > 1 => vec![("count", copies.to_string()), ("index", quoted(index))],
        _ => Vec::new(),
    };
    keys.extend(point.stride.map(|stride| ("stride", stride.to_string())));
    keys
}
