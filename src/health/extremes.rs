//! The lowest, highest and mean of the cells, and how far each is from the median.

use super::{Builder, Output, good, is_within_a_step, put, put_absent};
use crate::codec::{BaseUnit, tidy};
use crate::diagnosis::statistics::median;
use crate::map::Series;
use crate::store::{Age, Quality, Reading};

#[derive(Default)]
pub struct Extremes {
    pub inputs: Vec<usize>,
    /// Each input's cell or probe number.
    numbers: Vec<f64>,
    /// Lowest, highest, mean, spread, and the numbers of the lowest and the highest.
    outputs: [Output; 6],
    /// The device's own lowest and highest, and their numbers.
    reported: [Option<usize>; 4],
    deviations: Vec<Output>,
    /// The coarsest that the map states.
    resolution: Option<f64>,
}

#[derive(Clone, Copy)]
struct Cell {
    value: f64,
    number: f64,
}

impl Extremes {
    pub fn of_voltages(builder: &mut Builder) -> Self {
        let mut extremes = Self::new(builder, "cell_voltage", BaseUnit::Volts, |_| None);
        let about = "The cell's voltage less the median of the cells";
        extremes.deviations = builder.per_input(
            &extremes.inputs,
            "cell_voltage_deviation",
            BaseUnit::Volts,
            about,
        );
        extremes
    }

    pub fn of_temperatures(builder: &mut Builder) -> Self {
        let mut extremes = Self::new(builder, "cell_temperature", BaseUnit::Celsius, probe_number);
        let is_cell = |&input: &usize| {
            builder.map.points[input]
                .series
                .as_ref()
                .is_some_and(|series| series.label("cell").is_some())
        };
        if extremes.inputs.iter().all(is_cell) {
            let about = "The cell's temperature less the median of the cells";
            extremes.deviations = builder.per_input(
                &extremes.inputs,
                "cell_temperature_deviation",
                BaseUnit::Celsius,
                about,
            );
        }
        extremes
    }

    /// Over the series called `name`, or failing those, the ones that `stand_in` gives a number.
    fn new(
        builder: &mut Builder,
        name: &str,
        unit: BaseUnit,
        stand_in: fn(&Series) -> Option<f64>,
    ) -> Self {
        let cell = |series: &Series| {
            if !series.is(name, unit) {
                return None;
            }
            series.label("cell")?.parse().ok()
        };
        let numbered = |number: &dyn Fn(&Series) -> Option<f64>| -> (Vec<usize>, Vec<f64>) {
            builder
                .map
                .series()
                .filter_map(|(index, series)| Some((index, number(series)?)))
                .unzip()
        };
        let (inputs, numbers) = match numbered(&cell) {
            (cells, _) if cells.is_empty() => numbered(&stand_in),
            cells => cells,
        };
        if inputs.is_empty() {
            return Self::default();
        }
        let outputs = [
            ("min", unit, "The lowest of the cells"),
            ("max", unit, "The highest of the cells"),
            ("mean", unit, "The mean of the cells"),
            ("spread", unit, "The highest less the lowest"),
            ("min_cell", BaseUnit::None, "The number of the lowest"),
            ("max_cell", BaseUnit::None, "The number of the highest"),
        ];
        let outputs = outputs
            .map(|(ending, unit, about)| builder.gauge(&format!("{name}_{ending}"), unit, about));
        let reported = [
            ("min", unit),
            ("max", unit),
            ("min_cell", BaseUnit::None),
            ("max_cell", BaseUnit::None),
        ];
        let forms = inputs.iter().map(|&input| &builder.map.points[input].form);
        Self {
            resolution: forms.filter_map(|form| form.resolution).reduce(f64::max),
            inputs,
            numbers,
            outputs,
            reported: reported
                .map(|(ending, unit)| builder.find(&format!("reported_{name}_{ending}"), unit)),
            deviations: Vec::new(),
        }
    }

    pub fn update(&self, readings: &mut [Reading], values: &mut Vec<f64>) {
        let Some((lowest, highest, age)) = self.gather(readings, values) else {
            for &output in self.outputs.iter().chain(&self.deviations) {
                put(readings, output, None);
            }
            if self.are_never_given(readings) {
                self.take_reported(readings);
            }
            return;
        };
        let size = highest.value.abs().max(lowest.value.abs());
        let mean = tidy(values.iter().sum::<f64>() / values.len() as f64, size);
        let spread = tidy(highest.value - lowest.value, size);
        let results = [
            lowest.value,
            highest.value,
            mean,
            spread,
            lowest.number,
            highest.number,
        ];
        for (output, result) in self.outputs.into_iter().zip(results) {
            put(readings, output, Some((result, age)));
        }
        if is_within_a_step(spread, self.resolution) {
            put_absent(readings, self.outputs[3]);
        }
        let median = median(values);
        for (&input, &output) in self.inputs.iter().zip(&self.deviations) {
            let is_apart = |value: &f64| !is_within_a_step(value - median, self.resolution);
            match readings[input].value().filter(is_apart) {
                Some(value) => put(readings, output, Some((tidy(value - median, size), age))),
                None => put_absent(readings, output),
            }
        }
    }

    /// Whether the device refuses its single cells, or nobody asks for them.
    fn are_never_given(&self, readings: &[Reading]) -> bool {
        let qualities = self.inputs.iter().map(|&input| readings[input].quality);
        let mut fitted = qualities
            .filter(|&quality| quality != Quality::Absent)
            .peekable();
        fitted.peek().is_some()
            && fitted.all(|quality| matches!(quality, Quality::Unread | Quality::Unsupported))
    }

    fn take_reported(&self, readings: &mut [Reading]) {
        let [min, max, _, spread, min_cell, max_cell] = self.outputs;
        for (output, input) in [min, max, min_cell, max_cell]
            .into_iter()
            .zip(self.reported)
        {
            let value = good(readings, [input]).map(|([value], age)| (value, age));
            put(readings, output, value);
        }
        let both = good(readings, [self.reported[0], self.reported[1]]);
        put(
            readings,
            spread,
            both.map(|([lowest, highest], age)| (tidy(highest - lowest, highest), age)),
        );
    }

    /// Fills `values` with the cells that are there, and gives the lowest, the highest and the age of all.
    fn gather(&self, readings: &[Reading], values: &mut Vec<f64>) -> Option<(Cell, Cell, Age)> {
        values.clear();
        let mut extremes = None;
        let mut age = Age::default();
        for (&input, &number) in self.inputs.iter().zip(&self.numbers) {
            let reading = readings[input];
            if reading.quality == Quality::Absent {
                age = age.until(reading.expiry);
                continue;
            }
            // A cell that cannot be read might be the worst.
            let value = reading.value()?;
            let cell = Cell { value, number };
            let (lowest, highest) = extremes.get_or_insert((cell, cell));
            if value < lowest.value {
                *lowest = cell;
            }
            if value > highest.value {
                *highest = cell;
            }
            values.push(value);
            age = age.and(reading.age());
        }
        let (lowest, highest) = extremes?;
        Some((lowest, highest, age))
    }
}

/// The number of a sensor that stands in for the cells' temperatures.
fn probe_number(series: &Series) -> Option<f64> {
    if !series.is("temperature", BaseUnit::Celsius) {
        return None;
    }
    match series.label("sensor")? {
        "battery" => Some(1.0),
        sensor => sensor.strip_prefix("probe")?.parse().ok(),
    }
}
