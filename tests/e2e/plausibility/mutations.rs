//! Puts one slip at a time into right maps, reads real captures with them, and counts what is found.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value as Json;
use toml::{Table, Value};

use super::captures::Recorded;
use super::has_warnings;
use crate::support::{Memory, Output};

const QUANTITIES: [&str; 8] = [
    "voltage",
    "current",
    "power",
    "cell_voltage",
    "temperature",
    "state_of_charge",
    "capacity_remaining",
    "capacity_full",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Slip {
    TenTimesTooHigh,
    TenTimesTooLow,
    WordOrder,
    Unsigned,
    SignReversed,
    Kelvins,
    Marker,
    OneAddress,
    EveryAddress,
}

impl Slip {
    /// The words of the advice that names it.
    fn words(self) -> &'static str {
        match self {
            Self::TenTimesTooHigh | Self::TenTimesTooLow => "a factor of ten: ",
            Self::WordOrder => "the word order",
            Self::Unsigned => "the sign: set `type",
            Self::SignReversed => "the sign: set `scale",
            Self::Kelvins => "kelvins: set `unit",
            Self::Marker => "a marker",
            Self::OneAddress => "`address` by 1 on",
            Self::EveryAddress => "every `address`",
        }
    }

    /// The least shares, in percent, that must draw a warning and be named.
    fn floors(self) -> [usize; 2] {
        match self {
            Self::WordOrder | Self::Unsigned | Self::Kelvins | Self::Marker => [95, 95],
            Self::TenTimesTooHigh => [80, 80],
            Self::EveryAddress => [90, 70],
            Self::TenTimesTooLow | Self::SignReversed => [55, 55],
            Self::OneAddress => [40, 25],
        }
    }
}

struct Case {
    slip: Slip,
    /// The point that has it, unless the whole map does.
    point: Option<String>,
    map: Table,
    memory: Memory,
}

/// A built-in map without its guards against other makes, which a user's first map does not have.
fn plain_map(device: &Recorded) -> Table {
    let mut map: Table = toml::from_str(&device.map).unwrap();
    for guard in ["needs_signature", "resembles", "impossible"] {
        map.remove(guard);
    }
    for block in map["block"].as_array_mut().unwrap() {
        let block = block.as_table_mut().unwrap();
        block.remove("range");
        let Some(kind) = block.get("type").cloned() else {
            continue;
        };
        let points = block["points"].as_array_mut().unwrap().iter_mut();
        for point in points
            .filter_map(Value::as_table_mut)
            .filter(|point| point.contains_key("address"))
        {
            point.entry("type").or_insert(kind.clone());
        }
    }
    map
}

fn text(map: &Table) -> String {
    fn inline(value: &Value) -> String {
        match value {
            Value::Table(table) => format!("{{ {} }}", pairs(table).join(", ")),
            Value::Array(items) => {
                format!("[{}]", Vec::from_iter(items.iter().map(inline)).join(", "))
            }
            plain => serde_json::to_string(plain).unwrap(),
        }
    }
    fn pairs(table: &Table) -> Vec<String> {
        table
            .iter()
            .map(|(key, value)| format!("{key:?} = {}", inline(value)))
            .collect()
    }
    pairs(map).join("\n")
}

fn number(point: &Table, key: &str) -> Option<f64> {
    let value = point.get(key)?;
    value
        .as_float()
        .or(value.as_integer().map(|whole| whole as f64))
}

fn with(point: &Table, keys: &[(&str, Value)]) -> Table {
    let mut point = point.clone();
    point.extend(
        keys.iter()
            .map(|(key, value)| (key.to_string(), value.clone())),
    );
    point
}

/// Each way to get one line wrong.
fn slipped_lines(point: &Table) -> Vec<(Slip, Table)> {
    let word = |key| point.get(key).and_then(Value::as_str).unwrap_or_default();
    let (scale, offset) = (
        number(point, "scale").unwrap_or(1.0),
        number(point, "offset").unwrap_or(0.0),
    );
    let mut lines = vec![
        (
            Slip::TenTimesTooHigh,
            with(point, &[("scale", (scale * 10.0).into())]),
        ),
        (
            Slip::TenTimesTooLow,
            with(point, &[("scale", (scale / 10.0).into())]),
        ),
    ];
    for step in [-1, 1] {
        let address = point["address"].as_integer().unwrap() + step;
        lines.push((
            Slip::OneAddress,
            with(point, &[("address", address.into())]),
        ));
    }
    if let Some(bits) = word("type").strip_prefix('i') {
        lines.push((
            Slip::Unsigned,
            with(point, &[("type", format!("u{bits}").into())]),
        ));
    }
    if matches!(word("name"), "current" | "power") {
        lines.push((
            Slip::SignReversed,
            with(
                point,
                &[("scale", (-scale).into()), ("offset", (-offset).into())],
            ),
        ));
    }
    if offset < -273.0 && offset > -274.0 || word("unit") == "K" {
        lines.push((
            Slip::Kelvins,
            with(point, &[("offset", 0.into()), ("unit", "°C".into())]),
        ));
    }
    lines
}

/// A probe that sends the marker of its type, which its line does not list.
fn unplugged(point: &Table, table: &Value, memory: &Memory) -> Option<(Table, Memory)> {
    let marker = match (point["name"].as_str()?, point.get("type")?.as_str()?) {
        ("temperature", "u16") => 0xFFFF,
        ("temperature", "i16") => 0x7FFF,
        _ => return None,
    };
    let function = if table.as_str()? == "input" { 4 } else { 3 };
    let mut memory = memory.clone();
    *memory
        .items
        .get_mut(&(function, point["address"].as_integer()? as u16))? = marker;
    let mut point = point.clone();
    point.retain(|key, _| !["missing", "valid"].contains(&key));
    Some((point, memory))
}

fn cases_of_points(map: &Table, memory: &Memory) -> Vec<Case> {
    let mut cases = Vec::new();
    for (block, keys) in map["block"].as_array().unwrap().iter().enumerate() {
        for (line, point) in keys["points"].as_array().unwrap().iter().enumerate() {
            let name = point
                .get("name")
                .and_then(Value::as_str)
                .unwrap_or_default();
            if !QUANTITIES.contains(&name) || point.get("address").is_none() {
                continue;
            }
            let point = point.as_table().unwrap();
            let slipped = slipped_lines(point)
                .into_iter()
                .map(|(slip, wrong)| (slip, wrong, memory.clone()));
            let marked = keys
                .get("table")
                .and_then(|table| unplugged(point, table, memory));
            for (slip, wrong, memory) in
                slipped.chain(marked.map(|(wrong, memory)| (Slip::Marker, wrong, memory)))
            {
                let mut map = map.clone();
                map["block"][block]["points"][line] = wrong.into();
                cases.push(Case {
                    slip,
                    point: Some(name.into()),
                    map,
                    memory,
                });
            }
        }
    }
    cases
}

fn cases_of_map(map: &Table, memory: &Memory) -> Vec<Case> {
    let is_low_first = map.get("word_order").and_then(Value::as_str) == Some("low-first");
    let other_order = if is_low_first {
        "high-first"
    } else {
        "low-first"
    };
    let swapped = with(map, &[("word_order", other_order.into())]);
    let mut cases = vec![Case {
        slip: Slip::WordOrder,
        point: None,
        map: swapped,
        memory: memory.clone(),
    }];
    // The registers move instead of the map, whose first address may be 0.
    for step in [-1, 1].into_iter().filter(|_| !memory.byte_addressed) {
        let moved = |(&(function, address), &value): (&(u8, u16), &u16)| {
            Some(((function, address.checked_add_signed(step)?), value))
        };
        let memory = Memory {
            items: memory.items.iter().filter_map(moved).collect(),
            ..Memory::default()
        };
        cases.push(Case {
            slip: Slip::EveryAddress,
            point: None,
            map: map.clone(),
            memory,
        });
    }
    cases
}

/// The readings of the quantities that are counted; none if the map does not load.
fn readings(output: &Output) -> Vec<String> {
    let devices: Json = serde_json::from_str(&output.stdout).unwrap_or_default();
    let points = devices[0]["points"].as_array().into_iter().flatten();
    let is_counted = |point: &&Json| {
        point["quality"] == "good"
            && point["derived"] != true
            && QUANTITIES.iter().any(|name| point["name"] == *name)
    };
    let line = |point: &Json| format!("{} {} {}", point["name"], point["labels"], point["value"]);
    points.filter(is_counted).map(line).collect()
}

#[derive(Debug, Default)]
struct Tally {
    cases: usize,
    warned: usize,
    named: usize,
    /// Slips are named, and the real one is not among them.
    misnamed: usize,
}

impl Tally {
    fn add(&mut self, case: &Case, output: &Output) {
        let is_right = |line: &str| {
            line.contains(case.slip.words())
                && case.point.as_ref().is_none_or(|point| {
                    line.contains(&format!("`{point}`")) || line.contains(&format!("`{point} "))
                })
        };
        let is_named = output.stderr.lines().any(is_right);
        let is_misnamed = !is_named && output.stderr.contains("  likely ");
        self.cases += 1;
        self.warned += usize::from(has_warnings(output));
        self.named += usize::from(is_named);
        self.misnamed += usize::from(is_misnamed);
    }
}

/// The first capture of each map, or with `CELLBUS_ALL_CAPTURES` all of them, which takes minutes.
fn captures() -> impl Iterator<Item = Recorded> {
    let wants_all = std::env::var_os("CELLBUS_ALL_CAPTURES").is_some();
    let mut seen = BTreeSet::new();
    Recorded::all()
        .into_iter()
        .filter(move |device| seen.insert(device.map.clone()) || wants_all)
}

#[test]
#[ignore = "needs ../shared"]
fn slips_in_right_maps_are_found_and_named() {
    let mut tallies = BTreeMap::<Slip, Tally>::new();
    for device in captures() {
        let map = plain_map(&device);
        let right = device.read(&text(&map), device.memory.clone());
        assert!(
            right.code != Some(2) && !has_warnings(&right),
            "{}: {}",
            device.name,
            right.stderr
        );
        let right = readings(&right);
        if right.is_empty() {
            continue;
        }
        for case in cases_of_map(&map, &device.memory)
            .into_iter()
            .chain(cases_of_points(&map, &device.memory))
        {
            let is_read = |point: &String| {
                right
                    .iter()
                    .any(|line| line.starts_with(&format!("{point:?}")))
            };
            if !case.point.as_ref().is_none_or(is_read) {
                continue;
            }
            let output = device.read(&text(&case.map), case.memory.clone());
            // A slip that gives no wrong number leaves nothing to find.
            if readings(&output)
                .iter()
                .any(|reading| !right.contains(reading))
            {
                tallies.entry(case.slip).or_default().add(&case, &output);
            }
        }
    }
    assert_eq!(tallies.len(), 9, "{tallies:#?}");
    for (slip, tally) in &tallies {
        println!("{slip:?}: {tally:?}");
        let [warned, named] = slip.floors().map(|percent| percent * tally.cases / 100);
        assert!(
            tally.warned >= warned && tally.named >= named,
            "{slip:?}: {tally:?}"
        );
    }
}
