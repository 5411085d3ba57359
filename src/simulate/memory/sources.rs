//! Where each point of a map gets its simulated value. Made once for all the devices of a map.

use std::sync::Arc;

use super::filler;
use super::role::Role;
use crate::map::{Assumed, Map, Point, Simulated};
use crate::simulate::{Battery, DeviceOptions, Moment};

const DEFAULT_CELLS: u32 = 16;
const DEFAULT_CELL_VOLTAGE: f64 = 3.2;
const DEFAULT_CAPACITY: f64 = 100.0;
/// Each reading of the pack's voltage sums the cells.
const MAX_CELLS: u32 = 10_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ValueSource {
    /// Its bytes are zeros.
    Blank,
    /// Unknown to expressions while its filler is being chosen.
    Undecided,
    /// Made up, in the base unit.
    Filler(f64),
    Model(Role),
    /// The point's `simulate`.
    Stated,
}

#[derive(Debug)]
pub struct ValueSources {
    pub map: Arc<Map>,
    pub battery: Battery,
    pub(super) by_point: Vec<ValueSource>,
    /// Points by span. Where points share bytes, the one that knows best comes last.
    by_span: Vec<usize>,
}

pub fn stated(point: &Point) -> Option<&Simulated> {
    match &point.form.simulate[..] {
        [for_all] => Some(for_all),
        each => each.get(point.copy),
    }
}

impl ValueSources {
    pub fn new(map: Arc<Map>) -> Arc<Self> {
        let mut roles: Vec<_> = map.points.iter().map(Role::of).collect();
        for (index, point) in map.points.iter().enumerate() {
            let mut next = point.stand_in.filter(|_| point.series.is_some());
            while let Some(stand_in) = next {
                roles[stand_in as usize] = roles[index];
                next = map.points[stand_in as usize].stand_in;
            }
        }
        let source = |(point, role): (&Point, &Option<Role>)| match (stated(point), role) {
            (Some(_), _) => ValueSource::Stated,
            (None, Some(role)) => ValueSource::Model(*role),
            (None, None) => ValueSource::Blank,
        };
        let by_point = map.points.iter().zip(&roles).map(source).collect();
        let mut sources = Self {
            battery: battery(&map, &roles),
            by_point,
            by_span: Vec::new(),
            map,
        };
        if sources.fills() {
            filler::fill(&mut sources);
        }
        let mut by_span: Vec<_> = (0..sources.by_point.len()).collect();
        by_span.sort_by_key(|&point| {
            let rank = match sources.by_point[point] {
                ValueSource::Blank | ValueSource::Undecided => 0,
                ValueSource::Filler(_) => 1,
                ValueSource::Model(_) => 2,
                ValueSource::Stated => 3,
            };
            (sources.map.points[point].span, rank)
        });
        Arc::new(Self { by_span, ..sources })
    }

    pub fn battery_of(&self, options: &DeviceOptions) -> Battery {
        Battery {
            seed: options.seed,
            weakness: if options.is_sound { 0.0 } else { 1.0 },
            ..self.battery
        }
    }

    /// Each published point that shows the battery, with its value; `None` for a cell that is not fitted.
    pub fn modelled(&self, moment: &Moment) -> impl Iterator<Item = (usize, Option<f64>)> {
        let points = self.by_point.iter().zip(&self.map.points).enumerate();
        points.filter_map(|(index, (source, point))| match (*source, &point.series) {
            (ValueSource::Model(Role::Clock | Role::UnitId), _) => None,
            (ValueSource::Model(role), Some(_)) => Some((
                index,
                (!self.is_unfitted(role)).then(|| role.value(moment, 0.0, 0)),
            )),
            _ => None,
        })
    }

    fn fills(&self) -> bool {
        self.map.simulator.fill.unwrap_or(true)
    }

    pub(super) fn points_of(&self, span: usize) -> &[usize] {
        let before = |span: usize| {
            self.by_span
                .partition_point(|&point| self.map.points[point].span < span)
        };
        &self.by_span[before(span)..before(span + 1)]
    }

    pub(super) fn text<'a>(&self, point: &'a Point) -> &'a str {
        match (stated(point), &point.form.assume) {
            (Some(Simulated::Text(text)), _) => text,
            _ if !self.fills() => "",
            (_, Some(Assumed::Text(text))) if !text.is_empty() => text,
            _ => "SIMULATED",
        }
    }

    /// Whether the map has room for this cell and the battery does not have it.
    pub(super) fn is_unfitted(&self, role: Role) -> bool {
        role.cell()
            .zip(self.map.simulator.cells)
            .is_some_and(|(cell, fitted)| cell > fitted)
    }
}

fn battery(map: &Map, roles: &[Option<Role>]) -> Battery {
    let highest =
        |number: fn(Role) -> Option<u32>| roles.iter().filter_map(|role| number((*role)?)).max();
    let mapped_cells = highest(|role| role.cell().filter(|_| matches!(role, Role::CellVoltage(_))));
    let probes = highest(|role| match role {
        Role::CellTemperature(number) | Role::Probe(number) => Some(number),
        _ => None,
    });
    let simulator = &map.simulator;
    let positive = |value: Option<f64>| value.filter(|value| value.is_normal() && *value > 0.0);
    Battery {
        cells: simulator
            .cells
            .or(mapped_cells)
            .unwrap_or(DEFAULT_CELLS)
            .clamp(1, MAX_CELLS),
        probes: probes
            .unwrap_or(1)
            .min(simulator.cells.unwrap_or(u32::MAX))
            .clamp(1, MAX_CELLS),
        nominal_cell_voltage: positive(simulator.cell_voltage).unwrap_or(DEFAULT_CELL_VOLTAGE),
        capacity: positive(simulator.capacity).unwrap_or(DEFAULT_CAPACITY),
        charger: simulator.charger,
        seed: 0,
        weakness: 1.0,
    }
}
