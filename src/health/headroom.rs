//! How far the worst cell is from the device's own protection limits. Negative is past them.

use super::{Builder, Output, good, put};
use crate::codec::{BaseUnit, tidy};
use crate::map::{Map, Series};
use crate::store::Reading;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Upper,
    Lower,
}

/// A reading, and the limits on one side of it. The setting of each is `<limit>_protection`.
const LIMITS: [(&str, BaseUnit, Side, &[&str]); 8] = {
    use BaseUnit::{Amperes, Celsius, Volts};
    use Side::{Lower, Upper};
    [
        ("cell_voltage_max", Volts, Upper, &["cell_overvoltage"]),
        ("cell_voltage_min", Volts, Lower, &["cell_undervoltage"]),
        ("voltage", Volts, Upper, &["pack_overvoltage"]),
        ("voltage", Volts, Lower, &["pack_undervoltage"]),
        ("current", Amperes, Upper, &["charge_overcurrent"]),
        ("current", Amperes, Lower, &["discharge_overcurrent"]),
        (
            "cell_temperature_max",
            Celsius,
            Upper,
            &[
                "cell_overtemperature",
                "charge_overtemperature",
                "discharge_overtemperature",
            ],
        ),
        (
            "cell_temperature_min",
            Celsius,
            Lower,
            &["charge_undertemperature", "discharge_undertemperature"],
        ),
    ]
};

pub struct Headroom {
    worst: usize,
    limit: usize,
    unit: BaseUnit,
    side: Side,
    output: Output,
}

pub fn all(builder: &mut Builder) -> Vec<Headroom> {
    let about = "How far the worst value is from the device's protection limit".into();
    let mut all = Vec::new();
    for (guarded, unit, side, names) in LIMITS {
        let Some(worst) = builder.find(guarded, unit) else {
            continue;
        };
        for name in names {
            if let Some(limit) = find_limit(builder.map, name, unit) {
                let series = Series::new("headroom", unit).with_label("limit", name);
                let output = builder.derive(series, &about);
                all.push(Headroom {
                    worst,
                    limit,
                    unit,
                    side,
                    output,
                });
            }
        }
    }
    all
}

fn find_limit(map: &Map, name: &str, unit: BaseUnit) -> Option<usize> {
    let setting = format!("{name}_protection");
    map.series()
        .find(|(_, series)| series.setting() == Some(&setting) && series.unit == unit)
        .map(|(index, _)| index)
}

impl Headroom {
    pub fn update(&self, readings: &mut [Reading]) {
        let Some(([worst, limit], age)) = good(readings, [Some(self.worst), Some(self.limit)])
        else {
            return put(readings, self.output, None);
        };
        let headroom = match self.side {
            Side::Upper => limit - worst,
            // A user's map may give the discharge limit as a magnitude.
            Side::Lower if self.unit == BaseUnit::Amperes => worst + limit.abs(),
            Side::Lower => worst - limit,
        };
        let age = readings[self.worst].age().until(age.expiry);
        put(readings, self.output, Some((tidy(headroom, limit), age)));
    }
}
