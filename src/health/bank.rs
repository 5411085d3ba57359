//! Packs in parallel, reported as one.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::is_within_a_step;
use crate::codec::{BaseUnit, tidy};
use crate::map::Series;
use crate::store::{Device, DeviceState};

/// Below this share of its capacity per hour a bank is at rest, and how it shares the current means nothing.
const LEAST_C_RATE: f64 = 0.02;
/// The same in amperes a member, where capacities are not stated.
const LEAST_CURRENT: f64 = 1.0;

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
    /// Every member answers.
    pub up: bool,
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
    use BaseUnit::{AmpereHours, Amperes, Celsius, Ratio, Volts, Watts};

    let members_up = members.iter().filter(|member| member.state.up).count();
    let up = members_up == members.len() && members_up > 0;
    // Part of a bank must not pass for the whole.
    let bank = Bank(members.iter().filter(|_| up).collect());
    let lowest_cell = bank.cells("min").into_iter().min_by(by_voltage);
    let highest_cell = bank.cells("max").into_iter().max_by(by_voltage);
    let lowest = lowest_cell.as_ref().map(|cell| cell.voltage);
    let highest = highest_cell.as_ref().map(|cell| cell.voltage);
    let spread = lowest
        .zip(highest)
        .map(|(low, high)| tidy(high - low, high))
        .filter(|&spread| !is_within_a_step(spread, bank.cell_resolution()));

    let (wholes, packs): (Vec<_>, Vec<_>) = bank
        .0
        .iter()
        .partition(|member| member.device.settings().whole_bank);
    let (wholes, packs) = (Bank(wholes), Bank(packs));
    // What measures the whole bank has the packs' figures in its own.
    let counted = if wholes.0.is_empty() { &packs } else { &wholes };
    let total = |name, unit| (name, unit, counted.total(name, unit));
    let least = |name, unit| (name, unit, bank.least(name, unit));
    let most = |name, unit| (name, unit, bank.most(name, unit));
    let mut values = vec![
        ("voltage", Volts, bank.mean("voltage", Volts)),
        total("current", Amperes),
        total("power", Watts),
        ("state_of_charge", Ratio, counted.state_of_charge()),
        total("capacity_remaining", AmpereHours),
        total("capacity_full", AmpereHours),
        ("cell_voltage_min", Volts, lowest),
        ("cell_voltage_max", Volts, highest),
        ("cell_voltage_spread", Volts, spread),
        least("cell_temperature_min", Celsius),
        most("cell_temperature_max", Celsius),
        ("current_spread", Amperes, packs.current_spread()),
        ("current_imbalance", Ratio, packs.current_imbalance()),
    ];
    for (_, _, value) in &mut values {
        *value = value.filter(|value| value.is_finite());
    }
    Summary {
        up,
        members_up,
        values,
        lowest_cell,
        highest_cell,
        differences: bank.differences(),
    }
}

/// A bank's members, or those of one kind. Each figure is `None` unless every member gives its part.
struct Bank<'a>(Vec<&'a Member<'a>>);

impl Bank<'_> {
    fn values(&self, name: &str, unit: BaseUnit) -> Option<Vec<f64>> {
        if self.0.is_empty() {
            return None;
        }
        self.0
            .iter()
            .map(|member| member.value(name, unit))
            .collect()
    }

    fn total(&self, name: &str, unit: BaseUnit) -> Option<f64> {
        Some(sum(&self.values(name, unit)?))
    }

    fn mean(&self, name: &str, unit: BaseUnit) -> Option<f64> {
        Some(tidy(self.total(name, unit)? / self.0.len() as f64, 0.0))
    }

    fn least(&self, name: &str, unit: BaseUnit) -> Option<f64> {
        self.values(name, unit)?.into_iter().reduce(f64::min)
    }

    fn most(&self, name: &str, unit: BaseUnit) -> Option<f64> {
        self.values(name, unit)?.into_iter().reduce(f64::max)
    }

    /// Each member's `min` or `max` cell; empty if one lacks it.
    fn cells(&self, end: &str) -> Vec<Cell> {
        let cells: Option<_> = self.0.iter().map(|member| member.cell(end)).collect();
        cells.unwrap_or_default()
    }

    /// The coarsest that a member's map states for its cells.
    fn cell_resolution(&self) -> Option<f64> {
        let stated = |member: &&Member| member.device.catalog.cell_resolution;
        self.0.iter().filter_map(stated).reduce(f64::max)
    }

    fn states_capacity(&self) -> bool {
        self.0.iter().any(|member| {
            let catalog = &member.device.catalog;
            catalog
                .find("capacity_full", BaseUnit::AmpereHours)
                .is_some()
        })
    }

    /// The members' capacities, or equal weights if no map has one.
    fn weights(&self) -> Option<Vec<f64>> {
        if self.states_capacity() {
            self.values("capacity_full", BaseUnit::AmpereHours)
        } else {
            Some(vec![1.0; self.0.len()])
        }
    }

    fn state_of_charge(&self) -> Option<f64> {
        let states = self.values("state_of_charge", BaseUnit::Ratio)?;
        if let [only] = states[..] {
            return Some(only);
        }
        let weights = self.weights()?;
        let charge: f64 = states
            .iter()
            .zip(&weights)
            .map(|(state, weight)| state * weight)
            .sum();
        Some(tidy(charge / sum(&weights), 0.0))
    }

    fn current_spread(&self) -> Option<f64> {
        let low = self.least("current", BaseUnit::Amperes)?;
        let high = self.most("current", BaseUnit::Amperes)?;
        Some(tidy(high - low, high.abs().max(low.abs())))
    }

    /// How far the worst member's current is from its fair part, as a ratio of that part.
    fn current_imbalance(&self) -> Option<f64> {
        let currents = self.values("current", BaseUnit::Amperes)?;
        let weights = self.weights()?;
        let fair_rate = sum(&currents) / sum(&weights);
        let least_rate = if self.states_capacity() {
            LEAST_C_RATE
        } else {
            LEAST_CURRENT
        };
        if fair_rate.abs() < least_rate {
            return None;
        }
        let worst = currents
            .iter()
            .zip(&weights)
            .map(|(current, weight)| (current / weight / fair_rate - 1.0).abs())
            .reduce(f64::max)?;
        Some((worst * 1e4).round() / 1e4)
    }

    /// The settings that two members have with different values.
    fn differences(&self) -> Vec<Difference> {
        let mut settings = BTreeMap::new();
        for Member { device, state } in &self.0 {
            let map = &device.config.map;
            for (index, series) in map.series() {
                if series.setting().is_some()
                    && !map.points[index].form.volatile
                    && let Some(value) = state.readings[index].value()
                {
                    let key = (&series.labels, series.unit);
                    let (_, values) = settings.entry(key).or_insert((series, Vec::new()));
                    values.push((device.name(), value));
                }
            }
        }
        let mut differences = Vec::new();
        for (series, values) in settings.into_values() {
            if values.windows(2).any(|pair| pair[0].1 != pair[1].1) {
                let values = values
                    .into_iter()
                    .map(|(device, value)| (device.to_owned(), value));
                differences.push(Difference {
                    series: series.clone(),
                    values: values.collect(),
                });
            }
        }
        differences
    }
}

fn sum(values: &[f64]) -> f64 {
    let magnitude = values.iter().map(|value| value.abs()).sum();
    tidy(values.iter().sum(), magnitude)
}

fn by_voltage(a: &Cell, b: &Cell) -> Ordering {
    a.voltage.total_cmp(&b.voltage)
}
