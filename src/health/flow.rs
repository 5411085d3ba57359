//! What follows from the current: power, charge and energy in and out, and time to empty or full.

use std::time::Instant;

use super::integral::Integral;
use super::{Builder, Output, good, put, put_absent};
use crate::codec::{BaseUnit, tidy};
use crate::map::Series;
use crate::store::Reading;

/// A longer forecast only says that the current is about zero.
const LONGEST_FORECAST_HOURS: f64 = 1000.0;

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
    /// For charge and for energy: the rate, and the totals in and out.
    integrals: [(Option<usize>, [Output; 2]); 2],
}

/// The charge and the energy.
#[derive(Clone, Copy, Default)]
pub struct Totals([Integral; 2]);

impl Totals {
    pub fn interrupt(&mut self, now: Instant) {
        for integral in &mut self.0 {
            integral.update(Reading::default(), now);
        }
    }
}

impl Flow {
    pub fn new(builder: &mut Builder) -> Self {
        let voltage = builder.find("voltage", BaseUnit::Volts);
        let current = builder.find("current", BaseUnit::Amperes);
        let mut flow = Self {
            voltage,
            current,
            power: voltage
                .and(current)
                .and_then(|_| builder.gauge("power", BaseUnit::Watts, "Voltage times current")),
            remaining: builder.find("capacity_remaining", BaseUnit::AmpereHours),
            full: builder.find("capacity_full", BaseUnit::AmpereHours),
            state_of_charge: builder.find("state_of_charge", BaseUnit::Ratio),
            ..Self::default()
        };
        if current
            .and(flow.remaining.or(flow.full.and(flow.state_of_charge)))
            .is_some()
        {
            flow.to_empty =
                builder.gauge("time_to_empty", BaseUnit::Seconds, "At the present current");
            flow.to_full = flow.full.and_then(|_| {
                builder.gauge("time_to_full", BaseUnit::Seconds, "At the present current")
            });
        }
        let totals = [
            (current, ["charge_in", "charge_out"], BaseUnit::AmpereHours),
            (
                builder.find("power", BaseUnit::Watts),
                ["energy_charged", "energy_discharged"],
                BaseUnit::WattHours,
            ),
        ];
        let about = "Summed by cellbus while it had readings".into();
        flow.integrals = totals.map(|(rate, names, unit)| {
            (
                rate,
                names.map(|name| {
                    rate.and_then(|_| {
                        builder.derive(
                            Series {
                                counter: true,
                                ..Series::new(name, unit)
                            },
                            &about,
                        )
                    })
                }),
            )
        });
        flow
    }

    pub fn update(&self, readings: &mut [Reading], totals: &mut Totals, now: Instant) {
        let power = good(readings, [self.voltage, self.current]);
        // The power before stays until there are a voltage and a current of one moment.
        let inputs = self.voltage.zip(self.current);
        if !inputs.is_some_and(|(voltage, current)| {
            readings[voltage].is_of_another_poll(&readings[current])
        }) {
            let power = power.map(|([voltage, current], age)| (tidy(voltage * current, 0.0), age));
            put(readings, self.power, power);
        }
        for ((rate, outputs), integral) in self.integrals.into_iter().zip(&mut totals.0) {
            let rate = rate.map(|rate| readings[rate]).unwrap_or_default();
            integral.update(rate, now);
            for (output, sum) in outputs.into_iter().zip(integral.sums) {
                put(
                    readings,
                    output,
                    rate.value()
                        .map(|_| ((sum * 1e6).round() / 1e6, rate.age())),
                );
            }
        }
        self.forecast(readings);
    }

    pub fn withhold_totals(&self, readings: &mut [Reading]) {
        for &output in self.integrals.iter().flat_map(|(_, outputs)| outputs) {
            put(readings, output, None);
        }
    }

    fn forecast(&self, readings: &mut [Reading]) {
        let remaining = match self.remaining {
            Some(_) => good(readings, [self.remaining]).map(|([remaining], age)| (remaining, age)),
            None => good(readings, [self.full, self.state_of_charge])
                .map(|([full, share], age)| (full * share, age)),
        };
        let room = good(readings, [self.full])
            .zip(remaining)
            .map(|(([full], full_age), (remaining, age))| (full - remaining, age.and(full_age)));
        for (output, charge, direction) in
            [(self.to_empty, remaining, -1.0), (self.to_full, room, 1.0)]
        {
            let Some(((charge, charge_age), ([current], age))) =
                charge.zip(good(readings, [self.current]))
            else {
                put(readings, output, None);
                continue;
            };
            let hours = charge.max(0.0) / (current * direction);
            if current * direction > 0.0 && hours <= LONGEST_FORECAST_HOURS {
                put(
                    readings,
                    output,
                    Some(((hours * 3600.0).round(), age.until(charge_age.expiry))),
                );
            } else {
                put_absent(readings, output);
            }
        }
    }
}
