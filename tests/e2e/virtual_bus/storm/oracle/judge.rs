//! Counts checks, and words those that fail.

use std::time::Instant;

use cellbus::link::now;
use cellbus::store::Device;

use crate::virtual_bus::line::Line;
use crate::virtual_bus::storm::report::{Report, Rule};
use crate::virtual_bus::unit::Unit;

/// What it takes to find a moment of a run again.
pub struct Origin {
    seed: u64,
    start: Instant,
    traced_bus: Option<String>,
}

impl Origin {
    pub fn new(seed: u64, start: Instant) -> Self {
        Self {
            seed,
            start,
            traced_bus: std::env::var("STORM_TRAFFIC").ok(),
        }
    }
}

pub struct Judge<'a> {
    pub origin: &'a Origin,
    pub line: &'a Line,
    pub device: &'a str,
    pub report: &'a mut Report,
}

impl<'a> Judge<'a> {
    pub fn unit(&self, device: &Device) -> &'a Unit {
        &self.line.units[&device.settings().unit]
    }

    pub fn require(&mut self, rule: Rule, holds: bool, why: impl FnOnce() -> String) {
        self.report.checks[rule as usize] += 1;
        if holds {
            return;
        }
        let (
            Origin {
                seed,
                start,
                traced_bus,
            },
            bus,
        ) = (self.origin, &self.line.settings.name);
        let word = || {
            let is_traced = traced_bus.as_ref() == Some(bus);
            let traffic = if is_traced {
                format!("\n{}", self.line.traffic.render(*start))
            } else {
                String::new()
            };
            let (device, time) = (self.device, (now() - *start).as_secs_f64());
            (
                0,
                format!(
                    "seed {seed}, bus {bus}, device {device}, {rule:?} at {time:.3} s: {}{traffic}",
                    why()
                ),
            )
        };
        self.report
            .findings
            .entry((rule, bus.clone()))
            .or_insert_with(word)
            .0 += 1;
    }
}

/// The metric of a device's reading.
pub fn name(device: &Device, index: usize) -> String {
    device
        .catalog
        .series(index)
        .map(|series| series.metric())
        .unwrap_or_default()
}
