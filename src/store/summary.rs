//! Which of a map's series stand for the whole device: in its summary, and in its trends.

use super::Catalog;
use crate::codec::BaseUnit;
use crate::map::Series;

pub const SUMMARY: [(&str, BaseUnit); 10] = [
    ("voltage", BaseUnit::Volts),
    ("current", BaseUnit::Amperes),
    ("power", BaseUnit::Watts),
    ("state_of_charge", BaseUnit::Ratio),
    ("cell_voltage_min", BaseUnit::Volts),
    ("cell_voltage_max", BaseUnit::Volts),
    ("cell_voltage_spread", BaseUnit::Volts),
    ("cell_voltage_min_cell", BaseUnit::None),
    ("cell_voltage_max_cell", BaseUnit::None),
    ("cell_temperature_max", BaseUnit::Celsius),
];

/// As many as the page shows of a map that uses no shared names.
const LEADING_POINTS: usize = 6;

/// A series that has a trend.
pub struct Trended {
    pub name: String,
    /// Among a device's readings.
    pub index: usize,
}

pub(super) fn trended(catalog: &Catalog) -> Vec<Trended> {
    // The mean of a cell's number would mean nothing.
    let measured = SUMMARY.iter().filter(|(_, unit)| *unit != BaseUnit::None);
    let found = measured.filter_map(|&(name, unit)| {
        Some(Trended {
            index: catalog.find(name, unit)?,
            name: name.into(),
        })
    });
    match found.collect::<Vec<_>>() {
        found if found.is_empty() => leading_points(catalog),
        found => found,
    }
}

fn leading_points(catalog: &Catalog) -> Vec<Trended> {
    let is_measured = |series: &Series| {
        !series.text && !series.is_identity() && !series.is_alarm() && series.setting().is_none()
    };
    let measured = catalog.map.series().filter(|(_, own)| is_measured(own));
    let trended = |(index, series): (usize, &Series)| Trended {
        name: series.key(),
        index,
    };
    measured.take(LEADING_POINTS).map(trended).collect()
}
