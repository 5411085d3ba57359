//! Packs in parallel, reported as one.

use std::collections::BTreeMap;

use crate::codec::{BaseUnit, tidy};
use crate::map::Series;
use crate::store::{Device, DeviceState};

/// Below this share of its capacity per hour a bank is at rest, and how it shares the current means nothing.
const LEAST_C_RATE: f64 = 0.02;

pub struct Member<'a> {
    pub device: &'a Device,
    pub state: DeviceState,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Cell {
    pub device: String,
    pub cell: Option<u32>,
    pub voltage: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Difference {
    pub series: Series,
    /// By device.
    pub values: BTreeMap<String, f64>,
}

#[derive(Debug, Default)]
pub struct Summary {
    pub members_up: usize,
    /// Each value's name after `bank_`, and its unit. All are `None` while a member is down.
    pub values: Vec<(&'static str, BaseUnit, Option<f64>)>,
    pub lowest_cell: Option<Cell>,
    pub highest_cell: Option<Cell>,
    pub differences: Vec<Difference>,
}

impl Member<'_> {
    fn value(&self, name: &str, unit: BaseUnit) -> Option<f64> {
        self.state.readings[self.device.catalog.find(name, unit)?].value()
    }

    fn cell(&self, end: &str) -> Option<Cell> {
        let voltage = self.value(&format!("cell_voltage_{end}"), BaseUnit::Volts)?;
        let cell = self
            .value(&format!("cell_voltage_{end}_cell"), BaseUnit::None)
            .map(|number| number as u32);
        Some(Cell {
            device: self.device.name().to_owned(),
            cell,
            voltage,
        })
    }
}

pub fn summarise(members: &[Member]) -> Summary {
    let members_up = members.iter().filter(|member| member.state.up).count();
    let is_whole = members_up == members.len() && members_up > 0;
    let all = |name: &str, unit| {
        members
            .iter()
            .map(|member| member.value(name, unit))
            .collect::<Option<Vec<f64>>>()
            .filter(|_| is_whole)
    };
    let sum = |values: &[f64]| {
        tidy(
            values.iter().sum(),
            values.iter().map(|value| value.abs()).sum(),
        )
    };
    let total = |name: &str, unit| all(name, unit).map(|values| sum(&values));
    let most = |values: Vec<f64>| values.into_iter().reduce(f64::max);
    let least = |values: Vec<f64>| values.into_iter().reduce(f64::min);

    let capacities = all("capacity_full", BaseUnit::AmpereHours);
    let states_no_capacity = members.iter().all(|member| {
        member
            .device
            .catalog
            .find("capacity_full", BaseUnit::AmpereHours)
            .is_none()
    });
    let weights = capacities
        .clone()
        .or_else(|| states_no_capacity.then(|| vec![1.0; members.len()]));
    let state_of_charge = all("state_of_charge", BaseUnit::Ratio)
        .zip(weights.as_ref())
        .map(|(shares, weights)| {
            tidy(
                shares
                    .iter()
                    .zip(weights)
                    .map(|(share, weight)| share * weight)
                    .sum::<f64>()
                    / sum(weights),
                0.0,
            )
        });
    let currents = all("current", BaseUnit::Amperes);
    let current_spread = currents.clone().and_then(|currents| {
        let low = least(currents.clone())?;
        let high = most(currents)?;
        Some(tidy(high - low, high.abs().max(low.abs())))
    });
    let imbalance = currents
        .as_ref()
        .zip(weights.as_ref())
        .and_then(|(currents, weights)| {
            let fair_rate = sum(currents) / sum(weights);
            let worst = most(
                currents
                    .iter()
                    .zip(weights)
                    .map(|(current, weight)| (current / weight / fair_rate - 1.0).abs())
                    .collect(),
            );
            worst
                .filter(|_| {
                    fair_rate.abs()
                        >= if capacities.is_some() {
                            LEAST_C_RATE
                        } else {
                            1.0
                        }
                })
                .map(|worst| (worst * 1e4).round() / 1e4)
        });
    let cells = |end: &str| {
        members
            .iter()
            .map(|member| member.cell(end))
            .collect::<Option<Vec<_>>>()
            .filter(|_| is_whole)
    };
    let by_voltage = |a: &Cell, b: &Cell| a.voltage.total_cmp(&b.voltage);
    let lowest_cell = cells("min").and_then(|cells| cells.into_iter().min_by(by_voltage));
    let highest_cell = cells("max").and_then(|cells| cells.into_iter().max_by(by_voltage));
    let lowest = lowest_cell.as_ref().map(|cell| cell.voltage);
    let highest = highest_cell.as_ref().map(|cell| cell.voltage);

    let values = [
        (
            "voltage",
            BaseUnit::Volts,
            total("voltage", BaseUnit::Volts).map(|total| tidy(total / members.len() as f64, 0.0)),
        ),
        (
            "current",
            BaseUnit::Amperes,
            total("current", BaseUnit::Amperes),
        ),
        ("power", BaseUnit::Watts, total("power", BaseUnit::Watts)),
        ("state_of_charge", BaseUnit::Ratio, state_of_charge),
        (
            "capacity_remaining",
            BaseUnit::AmpereHours,
            total("capacity_remaining", BaseUnit::AmpereHours),
        ),
        (
            "capacity_full",
            BaseUnit::AmpereHours,
            total("capacity_full", BaseUnit::AmpereHours),
        ),
        ("cell_voltage_min", BaseUnit::Volts, lowest),
        ("cell_voltage_max", BaseUnit::Volts, highest),
        (
            "cell_voltage_spread",
            BaseUnit::Volts,
            lowest
                .zip(highest)
                .map(|(low, high)| tidy(high - low, high)),
        ),
        (
            "cell_temperature_min",
            BaseUnit::Celsius,
            all("cell_temperature_min", BaseUnit::Celsius).and_then(least),
        ),
        (
            "cell_temperature_max",
            BaseUnit::Celsius,
            all("cell_temperature_max", BaseUnit::Celsius).and_then(most),
        ),
        ("current_spread", BaseUnit::Amperes, current_spread),
        ("current_imbalance", BaseUnit::Ratio, imbalance),
    ];
    let values = values
        .into_iter()
        .map(|(name, unit, value)| (name, unit, value.filter(|value| value.is_finite())))
        .collect();
    Summary {
        members_up,
        values,
        lowest_cell,
        highest_cell,
        differences: if is_whole {
            differences(members)
        } else {
            Vec::new()
        },
    }
}

/// The settings that two members have with different values.
fn differences(members: &[Member]) -> Vec<Difference> {
    let mut settings: BTreeMap<_, (&Series, Vec<(&str, f64)>)> = BTreeMap::new();
    for Member { device, state } in members {
        let map = &device.config.map;
        for (index, series) in map.series().filter(|(index, series)| {
            series.setting().is_some() && !map.points[*index].form.volatile
        }) {
            if let Some(value) = state.readings[index].value() {
                settings
                    .entry((&series.labels, series.unit))
                    .or_insert((series, Vec::new()))
                    .1
                    .push((device.name(), value));
            }
        }
    }
    let differing = settings
        .into_values()
        .filter(|(_, values)| values.iter().any(|(_, value)| *value != values[0].1));
    let owned = |values: Vec<(&str, f64)>| {
        values
            .into_iter()
            .map(|(device, value)| (device.to_owned(), value))
            .collect()
    };
    differing
        .map(|(series, values)| Difference {
            series: series.clone(),
            values: owned(values),
        })
        .collect()
}
