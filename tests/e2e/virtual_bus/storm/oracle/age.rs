//! Nothing outlives its lifetime: points, derived values and `up`.

use std::time::{Duration, Instant};

use cellbus::link::now;
use cellbus::map::Rate;
use cellbus::store::{Device, DeviceState, Expiry};

use super::judge::{Judge, name};
use super::lifetime::Lifetimes;
use crate::virtual_bus::storm::report::Rule;

/// A reply's fragments may trail its start by this much.
const LONGEST_TRANSMISSION: Duration = Duration::from_millis(100);

/// When something was read, and the lifetime that it was given then.
type Lease = Option<(Instant, Option<Duration>)>;

pub struct Ages {
    readings: Vec<(Rate, Lease)>,
    up: Lease,
}

/// A lifetime is fixed when its reading is first seen, so nothing that follows can stretch it.
fn renew(
    lease: &mut Lease,
    at: Instant,
    lifetime: impl FnOnce() -> Option<Duration>,
) -> Option<Duration> {
    lease.take_if(|(since, _)| *since != at);
    lease.get_or_insert_with(|| (at, lifetime())).1
}

fn length(from: Instant, expiry: Expiry) -> Duration {
    expiry.instant().map_or(Duration::MAX, |end| end - from)
}

/// A counter or an estimate sums up the past, so like a `once` value it lasts while its device is up.
fn rate(device: &Device, index: usize) -> Rate {
    let map = &device.config.map;
    match (
        map.points.get(index),
        device.catalog.series(index).map(|series| &*series.name),
    ) {
        (Some(point), _) => map.block_of(point.span).rate,
        (_, Some("setting_changes" | "alarms_raised")) => Rate::Once,
        (_, Some(name)) if name.ends_with("_estimate") => Rate::Once,
        _ => Rate::Live,
    }
}

impl Ages {
    pub fn new(device: &Device) -> Self {
        Self {
            readings: (0..device.catalog.size())
                .map(|index| (rate(device, index), None))
                .collect(),
            up: None,
        }
    }

    pub fn check(
        &mut self,
        device: &Device,
        state: &DeviceState,
        lifetimes: &Lifetimes,
        judge: &mut Judge,
    ) {
        let (line, now) = (judge.line, now());
        self.check_up(device, state, lifetimes, judge);
        for (index, (reading, (rate, lease))) in
            state.readings.iter().zip(&mut self.readings).enumerate()
        {
            if reading.value().is_none() {
                continue;
            }
            // A derived value with no time of its own lasts as long as `up`.
            let Some(at) = reading.at else { continue };
            let Some(lifetime) = renew(lease, at, || lifetimes.of(*rate, at, device, line)) else {
                continue;
            };
            let rule = if device.catalog.is_derived(index) {
                Rule::DerivedValueExpires
            } else {
                Rule::ReadingExpires
            };
            judge.require(rule, now - at <= lifetime, || {
                format!(
                    "{} lasts {:?} and may last {lifetime:?}",
                    name(device, index),
                    length(at, reading.expiry)
                )
            });
        }
    }

    fn check_up(
        &mut self,
        device: &Device,
        state: &DeviceState,
        lifetimes: &Lifetimes,
        judge: &mut Judge,
    ) {
        if !state.up {
            let shown = state
                .readings
                .iter()
                .position(|reading| reading.value().is_some());
            return judge.require(Rule::NothingWhileDown, shown.is_none(), || {
                format!("{} is published", name(device, shown.unwrap()))
            });
        }
        let Some(at) = judge
            .unit(device)
            .last_served
            .map(|at| at + LONGEST_TRANSMISSION)
        else {
            return judge.require(Rule::UpExpires, false, || "up without a success".into());
        };
        let lifetime = renew(&mut self.up, at, || {
            lifetimes.of(Rate::Live, at, device, judge.line)
        })
        .unwrap();
        judge.require(Rule::UpExpires, now() - at <= lifetime, || {
            format!(
                "up until {:?} after its last reply, which may last {lifetime:?}",
                length(at, state.up_until)
            )
        });
    }
}
