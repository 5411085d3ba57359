//! Plausible values for the points that neither the map nor the battery has one for.

use std::collections::BTreeMap;
use std::time::Duration;

use super::DeviceOptions;
use super::sources::{ValueSource, ValueSources};
use super::values::Snapshot;
use crate::codec::{BaseUnit as B, Encoding, Order, Raw};
use crate::map::{Assumed, Map, Point, Series};
use crate::simulate::Battery;

/// 1 January 2025.
const SOME_DATE: f64 = 1_735_689_600.0;

pub fn fill(sources: &mut ValueSources) {
    let map = sources.map.clone();
    let mut scratch = vec![0; map.image_size];
    for (index, point) in map.points.iter().enumerate() {
        if sources.by_point[index] == ValueSource::Blank && !point.is_text() {
            let value = candidates(point, index, &sources.battery)
                .into_iter()
                .find(|&value| can_hold(point, value, &mut scratch));
            sources.by_point[index] = value.map_or(ValueSource::Blank, ValueSource::Filler);
        }
    }
    satisfy_conditions(sources, &map, &mut scratch);
}

/// Whether the value reads back from the point's bytes.
fn can_hold(point: &Point, value: f64, image: &mut [u8]) -> bool {
    point.encode(value, image, Order::BIG);
    let allowance = point.form.scale.resolution().max(value.abs() * 1e-6);
    point
        .decode(image, Order::BIG)
        .is_some_and(|read| (read - value).abs() < allowance)
}

/// By point, those whose `when` depends on it.
fn dependents(map: &Map) -> BTreeMap<usize, Vec<&Point>> {
    let mut dependents: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for point in &map.points {
        if let Some(when) = &point.form.when {
            when.visit_points(point.position, &mut |needed| {
                dependents.entry(needed).or_default().push(point)
            });
        }
    }
    dependents
}

/// Gives a count, a mask or a flag the value under which the most points can be published.
fn satisfy_conditions(sources: &mut ValueSources, map: &Map, scratch: &mut [u8]) {
    let mut undecided = Vec::new();
    for (index, dependents) in dependents(map) {
        let usual = sources.by_point[index];
        if matches!(usual, ValueSource::Blank | ValueSource::Filler(_))
            && !map.points[index].is_text()
        {
            sources.by_point[index] = ValueSource::Undecided;
            undecided.push((index, dependents, usual));
        }
    }
    let masks = [1, 8, 16, 32].map(|bits| 2_f64.powi(bits) - 1.0);
    for (index, dependents, usual) in undecided {
        let others = [0.0, sources.battery.cells.into()].into_iter().chain(masks);
        let others = others
            .filter(|&value| can_hold(&map.points[index], value, scratch))
            .map(ValueSource::Filler);
        let best = [usual].into_iter().chain(others).min_by_key(|&source| {
            sources.by_point[index] = source;
            withheld(sources, &dependents)
        });
        sources.by_point[index] = best.unwrap_or(usual);
    }
}

fn withheld(sources: &ValueSources, points: &[&Point]) -> usize {
    let options = DeviceOptions::default();
    let fixed = BTreeMap::new();
    let snapshot = Snapshot::new(sources, &options, &fixed, Duration::ZERO);
    points
        .iter()
        .filter(|point| !snapshot.is_present(point))
        .count()
}

/// Best first. Alarms and single bits stay off, and an enum is in its first state.
fn candidates(point: &Point, index: usize, battery: &Battery) -> Vec<f64> {
    let form = &point.form;
    if let Some(Assumed::Number(value)) = form.assume {
        return vec![value];
    }
    let is_bit = form.flag || point.bits.is_some_and(|bits| bits.count == 1);
    let is_alarm = point.series.as_ref().is_some_and(Series::is_alarm);
    match point.equals {
        _ if is_alarm => return Vec::new(),
        Some(code) if form.codes.first() == Some(&code) => return vec![1.0],
        Some(_) => return Vec::new(),
        None if is_bit => return Vec::new(),
        None => {}
    }
    let middle = form.valid.map(|[low, high]| (low + high) / 2.0);
    // Neighbours differ, so that a value read from the wrong address shows.
    let raw = [
        Some(100.0 + (index % 900) as f64),
        middle,
        Some(1.0),
        Some(2.0),
    ];
    let scaled = raw
        .into_iter()
        .flatten()
        .map(|raw| form.scale.apply(Raw::Integer(raw as i128)));
    typical(point, battery).into_iter().chain(scaled).collect()
}

fn typical(point: &Point, battery: &Battery) -> Option<f64> {
    let series = point.series.as_ref()?;
    let name = series.setting().unwrap_or(&series.name);
    let by_name = |low: f64, usual: f64, high: f64| {
        if name.contains("under") || name.contains("min") {
            low
        } else if name.contains("over") || name.contains("max") {
            high
        } else {
            usual
        }
    };
    let pack_voltage = battery.nominal_cell_voltage * f64::from(battery.cells);
    Some(match series.unit {
        B::Volts if name.contains("cell") => {
            battery.nominal_cell_voltage * by_name(0.85, 1.03, 1.14)
        }
        B::Volts => pack_voltage * by_name(0.85, 1.03, 1.14),
        B::Amperes => battery.capacity * by_name(0.1, 0.5, 1.0),
        B::Watts => pack_voltage * battery.capacity / 2.0,
        B::Celsius => by_name(5.0, 25.0, 55.0),
        B::Ratio => by_name(0.1, 0.5, 0.9),
        B::AmpereHours => battery.capacity,
        B::WattHours => pack_voltage * battery.capacity,
        B::Hertz => 50.0,
        _ if name.ends_with("timestamp") || matches!(point.form.encoding, Encoding::Time(_)) => {
            SOME_DATE
        }
        _ => return None,
    })
}
