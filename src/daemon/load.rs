//! Whether a bus can do what the config asks of it.

use std::time::Duration;

use super::AssignedBus;
use crate::config::Mode;
use crate::map::Rate;
use crate::poll::Assignment;

impl AssignedBus {
    /// The share of the time that polling would take.
    pub fn load(&self) -> f64 {
        let load = |Assignment { device, plan, .. }: &Assignment| {
            plan.load(device.settings().interval, device.settings().slow_interval)
        };
        // `sum` would give -0 for a bus without devices.
        self.devices
            .iter()
            .map(load)
            .fold(0.0, |sum, load| sum + load)
    }

    /// What a polled bus will not manage.
    pub fn warnings(&self) -> Vec<String> {
        let bus = &self.bus.settings;
        let mut warnings = Vec::new();
        if bus.mode == Mode::Listen {
            return warnings;
        }
        if self.load() > 1.0 {
            let round: Duration = self
                .devices
                .iter()
                .map(|assignment| assignment.plan.time(Rate::Live))
                .sum();
            warnings.push(format!(
                "bus `{}` is overloaded ({:.0} %), so its intervals cannot be met: one round of its devices takes {:.1} ms; \
                 raise `interval` or `baud`, or split the bus",
                bus.name,
                self.load() * 100.0,
                round.as_secs_f64() * 1000.0
            ));
        }
        for Assignment { device, plan, .. } in &self.devices {
            if let Some(&span) = plan.unreachable.first() {
                warnings.push(format!(
                    "device `{}`: no request within its limits can fetch {} of its values, such as {}; they are unsupported",
                    device.name(),
                    plan.unreachable.len(),
                    device.config.map.spans[span].read
                ));
            }
        }
        warnings
    }
}
