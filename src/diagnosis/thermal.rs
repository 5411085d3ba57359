//! A thermal event: the hottest probe is far too hot, or warms faster than any load can make it.

use serde::{Deserialize, Serialize};

use super::finding::{Evidence, Finding, Kind, Severity};
use super::statistics::retention;

/// The usual upper limit of both lithium and lead-acid cells.
const TOO_HOT: f64 = 60.0;
/// Lithium cells begin to heat themselves from about here.
const FAR_TOO_HOT: f64 = 75.0;
/// A steady rise of 3 °C a minute leads the baseline by this much. A car on a fast charger manages half.
const SUDDEN_RISE: f64 = 15.0;
const BASELINE_SECONDS: f64 = 300.0;
/// Below this, a quick rise is a heater at work or a probe coming back.
const WARM: f64 = 40.0;
/// What many probes read when they are open.
const OPEN_PROBE: f64 = -39.0;
/// Far beyond any probe: a code such as 0x7FFF tenths of a degree.
const NO_READING: f64 = 1000.0;
/// It must be seen for this long, and so more than once, lest it be one bad reading.
const CONFIRMED_SECONDS: f64 = 5.0;
/// Probes fail in a fire, so a normal reading is believed only this long after the heat.
const CLEARED_SECONDS: f64 = 900.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Event {
    since: f64,
    severity: Severity,
    highest: f64,
    before: f64,
    #[serde(default)]
    last_hot: f64,
}

#[derive(Default)]
pub struct Thermal {
    /// The time of the last reading, and a mean that trails the readings.
    baseline: Option<(f64, f64)>,
    /// When the readings became abnormal, and the baseline then.
    onset: Option<(f64, f64)>,
    /// How grave the last reading was.
    last: Option<Severity>,
    pub event: Option<Event>,
}

fn severity(celsius: f64, baseline: f64) -> Option<Severity> {
    if celsius >= FAR_TOO_HOT || (celsius >= WARM && celsius - baseline >= SUDDEN_RISE) {
        Some(Severity::Critical)
    } else {
        (celsius >= TOO_HOT).then_some(Severity::Warning)
    }
}

impl Thermal {
    /// Says whether the finding has changed.
    pub fn update(&mut self, time: f64, celsius: f64) -> bool {
        if celsius <= OPEN_PROBE || celsius >= NO_READING {
            return false;
        }
        let (then, before) = self.baseline.unwrap_or((time, celsius));
        let interval = time - then;
        let baseline = celsius + (before - celsius) * retention(interval, BASELINE_SECONDS);
        self.baseline = Some((time, baseline));
        let found = self.finding();
        let latest = severity(celsius, baseline);
        let seen_twice = std::mem::replace(&mut self.last, latest).min(latest);
        if latest.is_none() {
            self.onset = None;
            self.event
                .take_if(|event| time - event.last_hot >= CLEARED_SECONDS);
        } else {
            let (onset, before) = *self.onset.get_or_insert((time, before));
            if let Some(severity) = seen_twice.filter(|_| time - onset >= CONFIRMED_SECONDS) {
                self.raise(time, severity, celsius, before);
            }
        }
        found != self.finding()
    }

    fn raise(&mut self, time: f64, severity: Severity, celsius: f64, before: f64) {
        let event = self.event.get_or_insert(Event {
            since: time,
            severity,
            highest: celsius,
            before,
            last_hot: time,
        });
        event.severity = event.severity.max(severity);
        event.highest = event.highest.max(celsius);
        event.last_hot = time;
    }

    /// Whether the pack is so hot that its other readings cannot be trusted.
    pub fn spoils_readings(&self) -> bool {
        let event = self.event.map(|event| event.severity);
        self.last.max(event) == Some(Severity::Critical)
    }

    pub fn finding(&self) -> Option<Finding> {
        self.event.map(|event| Finding {
            kind: Kind::ThermalEvent,
            cell: None,
            severity: event.severity,
            since: event.since,
            evidence: Evidence::Hot {
                highest: event.highest,
                before: event.before,
            },
        })
    }
}
