//! Feeds a device's readings to the diagnosis, and publishes what it says.

use std::time::{Duration, Instant};

use super::timeline::Timeline;
use super::{Builder, Output, good, put, put_absent, take_new};
use crate::codec::BaseUnit;
use crate::diagnosis::{Diagnosis, Estimate, Sample, Sensors};
use crate::store::{Age, Quality, Reading};

/// A current that was read further from the voltages says nothing about them.
const LONGEST_SKEW: Duration = Duration::from_secs(30);

/// Which of a map's readings the diagnosis takes and gives.
pub struct Wiring {
    pub sensors: Sensors,
    pub cells: Vec<usize>,
    pub current: Option<usize>,
    pub voltage: Option<usize>,
    pub temperature: Option<usize>,
    pub state_of_charge: Option<usize>,
    resistance: Output,
    cell_resistances: Vec<Output>,
    capacity: Output,
}

impl Wiring {
    pub fn new(builder: &mut Builder, cells: &[usize]) -> Self {
        let current = builder.find("current", BaseUnit::Amperes);
        let voltage = builder.find("voltage", BaseUnit::Volts);
        let resolution = |point: Option<usize>, of_a_float| {
            point.map_or(of_a_float, |point| builder.resolution(point, of_a_float))
        };
        let hottest = ["cell_temperature_max", "reported_cell_temperature_max"];
        let mut wiring = Self {
            sensors: Sensors {
                cells: cells.len(),
                all_fitted: false,
                cell_resolution: resolution(cells.first().copied(), 0.001),
                voltage_resolution: resolution(voltage, 0.01),
                current_resolution: resolution(current, 0.01),
            },
            cells: cells.to_vec(),
            current,
            voltage,
            temperature: (hottest.iter()).find_map(|name| builder.find(name, BaseUnit::Celsius)),
            state_of_charge: builder.find("state_of_charge", BaseUnit::Ratio),
            resistance: None,
            cell_resistances: Vec::new(),
            capacity: None,
        };
        if current.is_some() {
            wiring.derive_estimates(builder);
        }
        wiring
    }

    fn derive_estimates(&mut self, builder: &mut Builder) {
        let about = "An estimate from the way that the voltage follows the current";
        if self.voltage.is_some() {
            self.resistance = builder.gauge("internal_resistance_estimate", BaseUnit::Ohms, about);
        }
        let name = "cell_internal_resistance_estimate";
        self.cell_resistances = builder.per_input(&self.cells, name, BaseUnit::Ohms, about);
        if self.voltage.is_some() || !self.cells.is_empty() {
            let about = "The charge that last flowed between full and empty";
            self.capacity = builder.gauge("capacity_estimate", BaseUnit::AmpereHours, about);
        }
    }

    pub fn withhold(&self, readings: &mut [Reading]) {
        let of_the_pack = [self.resistance, self.capacity];
        for &output in of_the_pack.iter().chain(&self.cell_resistances) {
            put(readings, output, None);
        }
    }
}

/// When each input was last fed, so that no reading counts twice.
#[derive(Default)]
struct Fed {
    current: Option<Instant>,
    voltage: Option<Instant>,
    temperature: Option<Instant>,
    cells: Option<Instant>,
}

/// One device's diagnosis.
pub struct Diagnosed {
    pub diagnosis: Diagnosis,
    fed: Fed,
    cells: Vec<f64>,
}

impl Diagnosed {
    pub fn new(wiring: &Wiring) -> Self {
        Self {
            diagnosis: Diagnosis::new(wiring.sensors),
            fed: Fed::default(),
            cells: Vec::with_capacity(wiring.cells.len()),
        }
    }

    /// Gives the diagnosis whatever has been read anew, at `time` on the timeline.
    pub fn feed(&mut self, wiring: &Wiring, readings: &[Reading], time: f64) {
        let take = |input: Option<usize>, fed: &mut _| take_new(&readings[input?], fed);
        let current = good(readings, [wiring.current]);
        // A current that is polled less often would seem to have held while the voltages moved.
        let has_current_since = |fed| current.is_none_or(|(_, age)| age.at > fed);
        self.cells.clear();
        let cells_read_from = has_current_since(self.fed.cells)
            .then(|| self.take_new_cells(wiring, readings))
            .flatten();
        let due_voltage = wiring
            .voltage
            .filter(|_| has_current_since(self.fed.voltage));
        let voltage = take(due_voltage, &mut self.fed.voltage);
        let temperature = take(wiring.temperature, &mut self.fed.temperature);
        let has_new_current = take(wiring.current, &mut self.fed.current).is_some();
        let voltages_read_from = cells_read_from.or(voltage.and(self.fed.voltage));
        if !has_new_current && voltages_read_from.is_none() && temperature.is_none() {
            return;
        }
        let current = current.filter(|(_, age)| {
            let both = age.at.zip(voltages_read_from);
            both.is_none_or(|(one, other)| one.max(other) - one.min(other) <= LONGEST_SKEW)
        });
        self.diagnosis.update(&Sample {
            time,
            current: current.map(|([current], _)| current),
            voltage,
            cells: &self.cells,
            temperature,
        });
        if good(readings, [wiring.state_of_charge]).is_some_and(|([charge], _)| charge >= 1.0) {
            self.diagnosis.note_full();
        }
    }

    /// Fills `self.cells` if every cell has been read anew, and says when the first of them was.
    fn take_new_cells(&mut self, wiring: &Wiring, readings: &[Reading]) -> Option<Instant> {
        let cells = || wiring.cells.iter().map(|&cell| &readings[cell]);
        // A failed request is no news of a cell, but the device's "no such reading" is.
        if cells().any(|cell| cell.quality == Quality::Stale) {
            return None;
        }
        let times = || cells().filter_map(|cell| cell.value().and(cell.at));
        let first = times()
            .min()
            .filter(|first| Some(*first) > self.fed.cells)?;
        self.fed.cells = times().max();
        self.cells
            .extend(cells().map(|cell| cell.value().unwrap_or(f64::NAN)));
        Some(first)
    }

    /// An estimate is published while the readings that it is made from are.
    pub fn write_estimates(&self, wiring: &Wiring, readings: &mut [Reading], timeline: &Timeline) {
        let mut write = |output, input, estimate: Option<Estimate>| match (
            good(readings, [input, wiring.current]),
            estimate,
        ) {
            (None, _) => put(readings, output, None),
            (Some(_), None) => put_absent(readings, output),
            (Some((_, age)), Some(estimate)) => {
                let at = Some(timeline.instant(estimate.time));
                put(readings, output, Some((estimate.value, Age { at, ..age })));
            }
        };
        let diagnosis = &self.diagnosis;
        write(wiring.resistance, wiring.voltage, diagnosis.resistance());
        write(wiring.capacity, wiring.current, diagnosis.capacity());
        for (cell, &output) in wiring.cell_resistances.iter().enumerate() {
            let estimate = diagnosis.cell_resistance(cell);
            write(output, Some(wiring.cells[cell]), estimate);
        }
    }
}
