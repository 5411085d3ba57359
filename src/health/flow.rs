//! What follows from the current: power, charge and energy in and out, and time to empty or full.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::integral::Integral;
use super::{Builder, Output, counter, good, put, put_absent};
use crate::codec::{BaseUnit, tidy};
use crate::diagnosis::{Diagnosis, LONGEST_FORECAST_HOURS};
use crate::store::{Age, Reading};

#[derive(Default)]
pub struct Flow {
    voltage: Option<usize>,
    current: Option<usize>,
    power: Output,
    remaining: Option<usize>,
    full: Option<usize>,
    state_of_charge: Option<usize>,
    to_empty: Output,
    to_full: Output,
    charge: Counters,
    energy: Counters,
}

/// A rate, and the series of its totals in and out.
#[derive(Default)]
struct Counters {
    rate: Option<usize>,
    outputs: [Output; 2],
}

/// What has flowed through one device.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    charge: Integral,
    energy: Integral,
}

/// In and out.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedTotals {
    amperehours: [f64; 2],
    watthours: [f64; 2],
}

impl Totals {
    pub fn save(&self) -> SavedTotals {
        SavedTotals {
            amperehours: self.charge.sums,
            watthours: self.energy.sums,
        }
    }

    pub fn restore(&mut self, saved: &SavedTotals) {
        self.charge.raise_to(saved.amperehours);
        self.energy.raise_to(saved.watthours);
    }

    pub fn interrupt(&mut self, now: Instant) {
        self.charge.update(Reading::default(), now);
        self.energy.update(Reading::default(), now);
    }
}

impl Counters {
    fn new(builder: &mut Builder, rate: Option<usize>, names: [&str; 2], unit: BaseUnit) -> Self {
        if rate.is_none() {
            return Self::default();
        }
        let about = "Summed by cellbus while it had readings".into();
        let outputs = names.map(|name| builder.derive(counter(name, unit), &about));
        Self { rate, outputs }
    }

    fn update(&self, readings: &mut [Reading], integral: &mut Integral, now: Instant) {
        let Some(rate) = self.rate else { return };
        let rate = readings[rate];
        integral.update(rate, now);
        if rate.value().is_none() {
            return self.withhold(readings);
        }
        for (output, sum) in self.outputs.into_iter().zip(integral.sums) {
            let rounded = (sum * 1e6).round() / 1e6;
            put(readings, output, Some((rounded, rate.age())));
        }
    }

    fn withhold(&self, readings: &mut [Reading]) {
        for output in self.outputs {
            put(readings, output, None);
        }
    }
}

impl Flow {
    pub fn new(builder: &mut Builder) -> Self {
        let mut flow = Self {
            voltage: builder.find("voltage", BaseUnit::Volts),
            current: builder.find("current", BaseUnit::Amperes),
            remaining: builder.find("capacity_remaining", BaseUnit::AmpereHours),
            full: builder.find("capacity_full", BaseUnit::AmpereHours),
            state_of_charge: builder.find("state_of_charge", BaseUnit::Ratio),
            ..Self::default()
        };
        if flow.voltage.is_some() && flow.current.is_some() {
            flow.power = builder.gauge("power", BaseUnit::Watts, "Voltage times current");
        }
        let knows_remaining =
            flow.remaining.is_some() || (flow.full.is_some() && flow.state_of_charge.is_some());
        if flow.current.is_some() && knows_remaining {
            let about = "At the mean load of this discharge";
            flow.to_empty = builder.gauge("time_to_empty", BaseUnit::Seconds, about);
            if flow.full.is_some() {
                let about = "At the present current";
                flow.to_full = builder.gauge("time_to_full", BaseUnit::Seconds, about);
            }
        }
        let power = builder.find("power", BaseUnit::Watts);
        let names = ["charge_in", "charge_out"];
        flow.charge = Counters::new(builder, flow.current, names, BaseUnit::AmpereHours);
        let names = ["energy_charged", "energy_discharged"];
        flow.energy = Counters::new(builder, power, names, BaseUnit::WattHours);
        flow
    }

    pub fn update(&self, readings: &mut [Reading], totals: &mut Totals, now: Instant) {
        self.update_power(readings);
        self.charge.update(readings, &mut totals.charge, now);
        self.energy.update(readings, &mut totals.energy, now);
    }

    pub fn forecast(&self, readings: &mut [Reading], diagnosis: &Diagnosis) {
        let to_empty = |charge, _| diagnosis.time_to_empty(charge);
        self.put_forecast(readings, self.to_empty, self.remaining(readings), to_empty);
        self.put_forecast(readings, self.to_full, self.room(readings), time_to_full);
    }

    pub fn withhold_totals(&self, readings: &mut [Reading]) {
        self.charge.withhold(readings);
        self.energy.withhold(readings);
    }

    fn update_power(&self, readings: &mut [Reading]) {
        // The power before stays until there are a voltage and a current of one moment.
        if let (Some(voltage), Some(current)) = (self.voltage, self.current)
            && readings[voltage].is_of_another_poll(&readings[current])
        {
            // A newer reading may expire sooner, if the bus has become quicker.
            let first_expiry = readings[voltage].expiry.min(readings[current].expiry);
            if let Some(held) = self.power.map(|power| &mut readings[power]) {
                held.expiry = held.expiry.min(first_expiry);
            }
            return;
        }
        let power = good(readings, [self.voltage, self.current])
            .map(|([voltage, current], age)| (tidy(voltage * current, 0.0), age));
        put(readings, self.power, power);
    }

    /// The charge that it holds.
    fn remaining(&self, readings: &[Reading]) -> Option<(f64, Age)> {
        if self.remaining.is_some() {
            let ([remaining], age) = good(readings, [self.remaining])?;
            return Some((remaining, age));
        }
        let ([full, state_of_charge], age) = good(readings, [self.full, self.state_of_charge])?;
        Some((full * state_of_charge, age))
    }

    /// The charge that it can still take.
    fn room(&self, readings: &[Reading]) -> Option<(f64, Age)> {
        let ([full], full_age) = good(readings, [self.full])?;
        let (remaining, age) = self.remaining(readings)?;
        Some((full - remaining, age.and(full_age)))
    }

    /// `seconds` takes the charge and the current.
    fn put_forecast(
        &self,
        readings: &mut [Reading],
        output: Output,
        charge: Option<(f64, Age)>,
        seconds: impl Fn(f64, f64) -> Option<f64>,
    ) {
        let current = good(readings, [self.current]);
        let (Some((charge, charge_age)), Some(([current], age))) = (charge, current) else {
            return put(readings, output, None);
        };
        match seconds(charge, current) {
            Some(seconds) => put(
                readings,
                output,
                Some((seconds, age.until(charge_age.expiry))),
            ),
            None => put_absent(readings, output),
        }
    }
}

fn time_to_full(room: f64, current: f64) -> Option<f64> {
    let hours = room.max(0.0) / current;
    (current > 0.0 && hours <= LONGEST_FORECAST_HOURS).then(|| (hours * 3600.0).round())
}
