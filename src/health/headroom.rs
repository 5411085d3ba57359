//! How far the worst cell is from the device's own protection limits. Negative is past them.

use super::{Builder, Output, good, put};
use crate::codec::{BaseUnit, tidy};
use crate::map::Series;
use crate::store::Reading;

const UPPER: f64 = 1.0;
const LOWER: f64 = -1.0;

/// The limit, whose setting is `<limit>_protection`, and the reading that it guards.
const LIMITS: [(&str, &str, BaseUnit, f64); 11] = [
    (
        "cell_overvoltage",
        "cell_voltage_max",
        BaseUnit::Volts,
        UPPER,
    ),
    (
        "cell_undervoltage",
        "cell_voltage_min",
        BaseUnit::Volts,
        LOWER,
    ),
    ("pack_overvoltage", "voltage", BaseUnit::Volts, UPPER),
    ("pack_undervoltage", "voltage", BaseUnit::Volts, LOWER),
    ("charge_overcurrent", "current", BaseUnit::Amperes, UPPER),
    ("discharge_overcurrent", "current", BaseUnit::Amperes, LOWER),
    (
        "cell_overtemperature",
        "cell_temperature_max",
        BaseUnit::Celsius,
        UPPER,
    ),
    (
        "charge_overtemperature",
        "cell_temperature_max",
        BaseUnit::Celsius,
        UPPER,
    ),
    (
        "discharge_overtemperature",
        "cell_temperature_max",
        BaseUnit::Celsius,
        UPPER,
    ),
    (
        "charge_undertemperature",
        "cell_temperature_min",
        BaseUnit::Celsius,
        LOWER,
    ),
    (
        "discharge_undertemperature",
        "cell_temperature_min",
        BaseUnit::Celsius,
        LOWER,
    ),
];

pub struct Headroom {
    worst: usize,
    limit: usize,
    side: f64,
    is_discharge_current: bool,
    output: Output,
}

pub fn all(builder: &mut Builder) -> Vec<Headroom> {
    let about = "How far the worst value is from the device's protection limit".into();
    let headroom = |(name, guarded, unit, side): (&str, &str, BaseUnit, f64)| {
        let setting = format!("{name}_protection");
        let (limit, _) = builder
            .map
            .series()
            .find(|(_, series)| series.setting() == Some(&setting) && series.unit == unit)?;
        let worst = builder.find(guarded, unit)?;
        let output = builder.derive(
            Series::new("headroom", unit).with_label("limit", name),
            &about,
        );
        Some(Headroom {
            worst,
            limit,
            side,
            is_discharge_current: unit == BaseUnit::Amperes && side == LOWER,
            output,
        })
    };
    LIMITS.into_iter().filter_map(headroom).collect()
}

impl Headroom {
    pub fn update(&self, readings: &mut [Reading]) {
        let headroom =
            good(readings, [Some(self.worst), Some(self.limit)]).map(|([worst, limit], age)| {
                // A user's map may give the discharge limit as a magnitude.
                let limit = if self.is_discharge_current {
                    -limit.abs()
                } else {
                    limit
                };
                (
                    tidy((limit - worst) * self.side, limit),
                    readings[self.worst].age().until(age.expiry),
                )
            });
        put(readings, self.output, headroom);
    }
}
