//! The lowest, highest and mean of the cells, and how far each is from the median.

use super::{Builder, Output, put, put_absent};
use crate::codec::{BaseUnit, tidy};
use crate::map::Series;
use crate::store::{Age, Quality, Reading};

#[derive(Default)]
pub struct Extremes {
    pub inputs: Vec<usize>,
    /// Each input's cell or probe number.
    numbers: Vec<f64>,
    /// Lowest, highest, mean, spread, and the numbers of the lowest and the highest.
    outputs: [Output; 6],
    deviations: Vec<Output>,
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
        let mut extremes =
            Self::new(
                builder,
                "cell_temperature",
                BaseUnit::Celsius,
                |series| match series
                    .label("sensor")
                    .filter(|_| series.is("temperature", BaseUnit::Celsius))?
                {
                    "battery" => Some(1.0),
                    sensor => sensor.strip_prefix("probe")?.parse().ok(),
                },
            );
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
            series
                .label("cell")
                .filter(|_| series.is(name, unit))?
                .parse()
                .ok()
        };
        let numbered = |number: &dyn Fn(&Series) -> Option<f64>| -> (Vec<usize>, Vec<f64>) {
            builder
                .map
                .series()
                .filter_map(|(index, series)| Some((index, number(series)?)))
                .unzip()
        };
        let (inputs, numbers) = Some(numbered(&cell))
            .filter(|(inputs, _)| !inputs.is_empty())
            .unwrap_or_else(|| numbered(&stand_in));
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
        Self {
            inputs,
            numbers,
            outputs,
            deviations: Vec::new(),
        }
    }

    pub fn update(&self, readings: &mut [Reading], values: &mut Vec<f64>) {
        values.clear();
        let mut lowest = (f64::MAX, 0.0);
        let mut highest = (f64::MIN, 0.0);
        let mut age = Age::default();
        for (&input, &number) in self.inputs.iter().zip(&self.numbers) {
            let reading = readings[input];
            let Some(value) = reading.value() else {
                if reading.quality == Quality::Absent {
                    age = age.until(reading.expiry);
                    continue;
                }
                // The cell that cannot be read might be the worst.
                values.clear();
                break;
            };
            values.push(value);
            lowest = if value < lowest.0 {
                (value, number)
            } else {
                lowest
            };
            highest = if value > highest.0 {
                (value, number)
            } else {
                highest
            };
            age = age.and(reading.age());
        }
        if values.is_empty() {
            return self
                .outputs
                .iter()
                .chain(&self.deviations)
                .for_each(|&output| put(readings, output, None));
        }
        let size = highest.0.abs().max(lowest.0.abs());
        let mean = tidy(values.iter().sum::<f64>() / values.len() as f64, size);
        let results = [
            lowest.0,
            highest.0,
            mean,
            tidy(highest.0 - lowest.0, size),
            lowest.1,
            highest.1,
        ];
        for (output, result) in self.outputs.into_iter().zip(results) {
            put(readings, output, Some((result, age)));
        }
        let median = median(values);
        for (&input, &output) in self.inputs.iter().zip(&self.deviations) {
            match readings[input].value() {
                Some(value) => put(readings, output, Some((tidy(value - median, size), age))),
                None => put_absent(readings, output),
            }
        }
    }
}

/// Reorders `values`, which must not be empty.
pub fn median(values: &mut [f64]) -> f64 {
    let is_even = values.len().is_multiple_of(2);
    let (below, &mut middle, _) = values.select_nth_unstable_by(values.len() / 2, f64::total_cmp);
    if is_even {
        below
            .iter()
            .copied()
            .fold(f64::MIN, f64::max)
            .midpoint(middle)
    } else {
        middle
    }
}
