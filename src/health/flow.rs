//! What follows from the current: power, charge and energy in and out, and time to empty or full.

use std::time::{Duration, Instant};

use super::{Builder, Output, good, put, put_absent};
use crate::codec::{BaseUnit, tidy};
use crate::map::Series;
use crate::store::Reading;

/// Readings further apart than this many usual steps have a gap between them.
const GAP_STEPS: f64 = 2.5;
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

#[derive(Clone, Copy)]
struct Integral {
    last: Option<(f64, Instant)>,
    last_step: Duration,
    sums: [f64; 2],
}

pub struct Totals {
    interval: Duration,
    integrals: [Integral; 2],
}

impl Totals {
    pub fn new(interval: Duration) -> Self {
        Self { interval, integrals: [Integral { last: None, last_step: interval, sums: [0.0; 2] }; 2] }
    }
}

impl Integral {
    fn add(&mut self, rate: f64, at: Instant, interval: Duration) {
        if let Some((before, then)) = self.last.filter(|(_, then)| at > *then) {
            let step = at - then;
            // The step before counts as usual too: an overloaded bus is slow, not interrupted.
            if step <= interval.max(self.last_step).mul_f64(GAP_STEPS) {
                let hours = step.as_secs_f64() / 3600.0;
                self.sums[0] += before.max(0.0).midpoint(rate.max(0.0)) * hours;
                self.sums[1] -= before.min(0.0).midpoint(rate.min(0.0)) * hours;
            }
            self.last_step = step;
        }
        self.last = Some((rate, at));
    }
}

impl Flow {
    pub fn new(builder: &mut Builder) -> Self {
        let (voltage, current) =
            (builder.find("voltage", BaseUnit::Volts), builder.find("current", BaseUnit::Amperes));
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
        if current.and(flow.remaining.or(flow.full.and(flow.state_of_charge))).is_some() {
            flow.to_empty = builder.gauge("time_to_empty", BaseUnit::Seconds, "At the present current");
            flow.to_full = flow
                .full
                .and_then(|_| builder.gauge("time_to_full", BaseUnit::Seconds, "At the present current"));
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
                        builder.derive(Series { counter: true, ..Series::new(name, unit) }, &about)
                    })
                }),
            )
        });
        flow
    }

    pub fn update(&self, readings: &mut [Reading], totals: &mut Totals) {
        let power = good(readings, [self.voltage, self.current]);
        put(readings, self.power, power.map(|([voltage, current], at)| (tidy(voltage * current, 0.0), at)));
        for ((rate, outputs), integral) in self.integrals.into_iter().zip(&mut totals.integrals) {
            let rate = good(readings, [rate]).and_then(|([rate], at)| Some((rate, at?)));
            match rate {
                Some((rate, at)) => integral.add(rate, at, totals.interval),
                None => integral.last = None,
            }
            for (output, sum) in outputs.into_iter().zip(integral.sums) {
                put(readings, output, rate.map(|(_, at)| ((sum * 1e6).round() / 1e6, Some(at))));
            }
        }
        let remaining = match self.remaining {
            Some(_) => good(readings, [self.remaining]).map(|([remaining], _)| remaining),
            None => good(readings, [self.full, self.state_of_charge]).map(|([full, share], _)| full * share),
        };
        let room =
            good(readings, [self.full]).zip(remaining).map(|(([full], _), remaining)| full - remaining);
        for (output, charge, direction) in [(self.to_empty, remaining, -1.0), (self.to_full, room, 1.0)] {
            let Some((charge, ([current], at))) = charge.zip(good(readings, [self.current])) else {
                put(readings, output, None);
                continue;
            };
            let hours = charge.max(0.0) / (current * direction);
            if current * direction > 0.0 && hours <= LONGEST_FORECAST_HOURS {
                put(readings, output, Some(((hours * 3600.0).round(), at)));
            } else {
                put_absent(readings, output);
            }
        }
    }
}
