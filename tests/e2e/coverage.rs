//! The maps against their makers' documents: nothing is forgotten, invented or scaled otherwise.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::ops::RangeInclusive;
use std::path::Path;

use cellbus::codec::Order;
use cellbus::map::{Map, Point, Table};

use crate::manual::{built_in, cells, page, table_rows};

fn makers_document(name: &str) -> String {
    let path =
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../shared/devices/{name}.vendor.txt"));
    fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// The published points that use each register.
fn published(map: &Map, table: Table) -> BTreeMap<u16, Vec<&Point>> {
    let mut registers = BTreeMap::<_, Vec<_>>::new();
    for point in map.series().map(|(index, _)| &map.points[index]) {
        let span = &map.spans[point.span];
        if span.read.table == table {
            let start = point.offset - span.offset;
            for register in start / 2..(start + point.form.encoding.width()).div_ceil(2) {
                registers
                    .entry(span.read.address + register as u16)
                    .or_default()
                    .push(point);
            }
        }
    }
    registers
}

/// What a point reads when its bytes are these.
fn reading(map: &Map, point: &Point, bytes: &[u8]) -> f64 {
    let mut image = vec![0; map.image_size];
    image[point.offset..][..bytes.len()].copy_from_slice(bytes);
    point.decode(&image, Order::BIG).unwrap_or(f64::NAN)
}

/// A maker's unit as the end of a metric's name and its size in that base unit.
fn base_unit(unit: &str) -> Option<(&'static str, f64)> {
    // The Russian document mixes Cyrillic and Latin letters that look alike.
    Some(match unit {
        "V" | "В" | "B" => ("volts", 1.0),
        "mV" => ("volts", 1e-3),
        "A" | "А" => ("amperes", 1.0),
        "mA" => ("amperes", 1e-3),
        "Ah" | "А·ч" => ("amperehours", 1.0),
        "℃" | "°C" | "°С" => ("celsius", 1.0),
        "мВ/°С" => ("volts_per_celsius", 1e-3),
        "%" => ("ratio", 0.01),
        "mΩ" => ("ohms", 1e-3),
        "us" => ("seconds", 1e-6),
        "ms" => ("seconds", 1e-3),
        "s" | "с" => ("seconds", 1.0),
        "Min" | "мин" => ("seconds", 60.0),
        "H" => ("seconds", 3600.0),
        _ => return None,
    })
}

fn assert_reads(map: &Map, point: &Point, bytes: &[u8], expected: f64, suffix: &str) {
    let value = reading(map, point, bytes);
    let series = point.series.as_ref();
    assert!(
        (value - expected).abs() <= expected.abs() * 1e-9,
        "{value} is not {expected}: {series:?}"
    );
    assert_eq!(
        series.map(|series| series.unit.suffix()),
        Some(suffix),
        "{series:?}"
    );
}

#[test]
#[ignore = "needs ../shared"]
fn every_row_of_the_seplos_settings_table_is_a_setting_with_its_name_unit_and_scale() {
    let document = makers_document("seplos-spa-table");
    let map = built_in("seplos-v3", &[]);
    let registers = published(&map, Table::Input);
    let rows: Vec<_> = document
        .lines()
        .map(cells)
        .filter(|row| row[0].parse::<u8>().is_ok())
        .collect();
    assert_eq!(rows.len(), 106);
    for row in rows {
        let address = u16::from_str_radix(row[1], 16).unwrap();
        let [point] = registers[&address][..] else {
            panic!("{address:04X} is mapped twice")
        };
        let series = point.series.as_ref().unwrap();
        assert!(series.setting().is_some(), "{series:?}");
        let name = row[3].split_whitespace().collect::<Vec<_>>().join(" ");
        assert_eq!(series.description.as_deref(), Some(&*name));

        let (suffix, size) = base_unit(row[7]).unwrap_or(("", 1.0));
        let step = row[8].parse::<f64>().unwrap() * size;
        let (raw, expected): (i16, f64) = match address {
            // Real packs give kelvin here, and a negative current where the table has no sign.
            0x132F..=0x134E => (3231, 50.0),
            0x1367 => (-180, -180.0),
            // The maker's later document has a tenth of the table's step.
            0x1360 | 0x1362 => (70, 7.0 * step),
            _ if row[9] == "1" => (-70, -70.0 * step),
            _ => (70, 70.0 * step),
        };
        assert_reads(&map, point, &raw.to_be_bytes(), expected, suffix);
    }
}

/// "0x0100", "0x011C – 0x011D" or "0x1376 to 0x14FF".
fn addresses(text: &str) -> Option<RangeInclusive<u16>> {
    let address = |word: &str| u16::from_str_radix(word.strip_prefix("0x")?, 16).ok();
    Some(address(text.split_whitespace().next()?)?..=address(text.split_whitespace().last()?)?)
}

struct Row {
    addresses: RangeInclusive<u16>,
    unit: String,
    description: String,
}

/// The rows of sections 2.2 to 2.14 that have an address of their own.
fn repey_rows() -> Vec<Row> {
    let mut rows: Vec<Row> = Vec::new();
    for line in makers_document("repey-memory-map").lines() {
        let [first, _, unit, description] = line.split('\t').collect::<Vec<_>>()[..] else {
            continue;
        };
        match (addresses(first), rows.last_mut()) {
            (Some(addresses), _) => {
                rows.push(Row {
                    addresses,
                    unit: unit.trim().into(),
                    description: description.into(),
                });
            }
            // A row that runs on over a page break.
            (None, Some(row)) if first.trim().is_empty() => row.description += description,
            (None, _) => {}
        }
    }
    assert!(rows.len() > 250, "only {} rows were found", rows.len());
    rows
}

/// With a stride of 60 the battery statistics fill the range that the document gives them.
fn repey() -> Map {
    built_in("repey", &[("statistics_stride", 60.0)])
}

#[test]
#[ignore = "needs ../shared"]
fn every_repey_address_is_mapped_or_left_out_with_a_reason_and_no_other_is_mapped() {
    let described: BTreeSet<u16> = repey_rows()
        .into_iter()
        .flat_map(|row| row.addresses)
        .collect();
    let map = repey();
    let manual = page("devices/repey.md");
    let left_out = table_rows(&manual, "Left out", "Addresses");
    assert!(
        left_out.iter().all(|row| !row[1].is_empty()),
        "an address is left out with no reason"
    );
    let accounted_for: BTreeSet<u16> = (published(&map, Table::Holding).into_keys())
        .chain(left_out.iter().flat_map(|row| addresses(row[0]).unwrap()))
        .collect();
    let forgotten: Vec<_> = described.difference(&accounted_for).collect();
    let invented: Vec<_> = accounted_for.difference(&described).collect();
    assert!(
        forgotten.is_empty() && invented.is_empty(),
        "forgotten {forgotten:04X?}, invented {invented:04X?}"
    );

    // The document declares the battery records as one range, holes and all.
    for block in map
        .blocks
        .iter()
        .filter(|block| block.range != (0x09C0..=0x0A87))
    {
        assert!(
            block
                .range
                .clone()
                .all(|address| described.contains(&address)),
            "{} spans a gap",
            block.name
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_named_repey_bit_is_mapped_and_no_reserved_one() {
    let map = repey();
    let registers = published(&map, Table::Holding);
    let mut checked = 0;
    for row in repey_rows() {
        let Some((_, list)) = row.description.split_once("Назначение битов:") else {
            continue;
        };
        let named: BTreeSet<u8> = (list.split(';'))
            .filter(|item| {
                !["езерв", "не используются"]
                    .iter()
                    .any(|unused| item.contains(unused))
            })
            .filter_map(|item| item.split_whitespace().next()?.parse().ok())
            .collect();
        let points = &registers[row.addresses.start()];
        let mapped: BTreeSet<u8> = points
            .iter()
            .map(|point| point.bits.unwrap().lowest)
            .collect();
        assert_eq!(mapped, named, "{:04X?}", row.addresses);
        checked += named.len();
    }
    assert_eq!(checked, 697, "bits found in the document");
}

#[test]
#[ignore = "needs ../shared"]
fn repey_settings_and_computed_values_have_the_documented_unit_and_scale() {
    let map = repey();
    let registers = published(&map, Table::Holding);
    let mut checked = 0;
    for row in repey_rows() {
        let address = *row.addresses.start();
        let (step, unit) = match row.unit.split_once(' ') {
            // Temperatures, though the document prints volts.
            _ if matches!(address, 0x099E | 0x09A0) => (1.0, "°C"),
            Some((step, unit)) => (step.replace(',', ".").parse().unwrap_or(1.0), unit),
            None => (1.0, &*row.unit),
        };
        let Some((suffix, size)) = base_unit(unit) else {
            continue;
        };
        let bytes = if address >= 0x0980 {
            70f32.to_be_bytes().to_vec()
        } else {
            vec![0, 70]
        };
        assert_reads(
            &map,
            registers[&address][0],
            &bytes,
            70.0 * step * size,
            suffix,
        );
        checked += 1;
    }
    assert!(checked > 150, "only {checked} values were found");
}

#[test]
fn repey_statistics_stop_at_battery_1_until_a_stride_is_chosen() {
    for (stride, last) in [(0.0, 0x0C3B), (60.0, 0x10AF), (62.0, 0x10D7)] {
        let map = built_in("repey", &[("statistics_stride", stride)]);
        let mapped: Vec<u16> = published(&map, Table::Holding)
            .range(0x0C00..0x1200)
            .map(|(&at, _)| at)
            .collect();
        assert_eq!(mapped, Vec::from_iter(0x0C00..=last), "stride {stride}");
    }
}

#[test]
fn the_made_up_sheet_binds_a_full_hbcu300_without_overlap() {
    let map = built_in(
        "hbcu300",
        &[
            ("bmus", 32.0),
            ("cells_per_bmu", 64.0),
            ("sensors_per_bmu", 64.0),
        ],
    );
    let count = |name: &str| {
        map.series()
            .filter(|(_, series)| *series.name == *name)
            .count()
    };
    assert_eq!(
        (count("cell_voltage"), count("cell_temperature")),
        (2048, 2048)
    );
    let alarms: BTreeSet<_> = map
        .series()
        .filter_map(|(_, series)| series.label("alarm"))
        .collect();
    assert_eq!((alarms.len(), count("alarm")), (32, 30 * 3 + 2));
    for (address, points) in published(&map, Table::Holding) {
        let is_flag = |point: &&Point| point.bits.is_some() || point.equals.is_some();
        assert!(
            points.len() == 1 || points.iter().all(is_flag),
            "{address:04X} holds two values"
        );
    }
}
