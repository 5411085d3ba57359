//! A derived value follows from inputs that are published beside it, so it is as right and as young.

use cellbus::codec::BaseUnit::{Amperes, Volts, Watts};
use cellbus::store::{Device, DeviceState};

use super::is_close;
use super::judge::Judge;
use crate::virtual_bus::storm::report::Rule;

struct Formula {
    name: &'static str,
    output: usize,
    inputs: [usize; 2],
    apply: fn(f64, f64) -> f64,
}

pub struct Derived(Vec<Formula>);

impl Derived {
    pub fn new(device: &Device) -> Self {
        let catalog = &device.catalog;
        let Some((voltage, current)) = catalog
            .find("voltage", Volts)
            .zip(catalog.find("current", Amperes))
        else {
            return Self(Vec::new());
        };
        let cells = catalog
            .all()
            .filter(|(_, series)| series.is("cell_voltage", Volts));
        let cells = cells
            .map(|(index, _)| index)
            .collect::<Vec<_>>()
            .try_into()
            .unwrap();
        let formula = |name, unit, inputs, apply| Formula {
            name,
            output: catalog.find(name, unit).unwrap(),
            inputs,
            apply,
        };
        Self(vec![
            formula("power", Watts, [voltage, current], |voltage, current| {
                voltage * current
            }),
            formula("cell_voltage_max", Volts, cells, f64::max),
            formula("cell_voltage_spread", Volts, cells, |first, second| {
                (first - second).abs()
            }),
        ])
    }

    pub fn check(&self, state: &DeviceState, judge: &mut Judge) {
        for Formula {
            name,
            output,
            inputs,
            apply,
        } in &self.0
        {
            let [first, second] = inputs.map(|input| state.readings[input].value());
            let (value, expected) = (
                state.readings[*output].value(),
                first.zip(second).map(|(a, b)| apply(a, b)),
            );
            // The power waits for a voltage and a current of one poll; here those come in one or two requests.
            let [first_at, second_at] = inputs.map(|input| state.readings[input].at);
            let is_held = *name == "power" && expected.is_some() && first_at != second_at;
            let is_older = value.is_none() || state.readings[*output].at <= first_at.min(second_at);
            if value.or(expected).is_some() && !(is_held && is_older) {
                let agree = value
                    .zip(expected)
                    .is_some_and(|(value, expected)| is_close(value, expected));
                judge.require(Rule::DerivedFromPublished, agree, || {
                    format!("{name} is {value:?} from {first:?} and {second:?}")
                });
            }
        }
    }
}
