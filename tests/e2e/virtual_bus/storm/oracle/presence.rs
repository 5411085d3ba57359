//! On a calm line everything comes back, and then stays.

use std::sync::Arc;
use std::time::{Duration, Instant};

use cellbus::link::now;
use cellbus::store::{Device, Quality};

use super::judge::{Judge, name};
use crate::virtual_bus::pack::{Dependency, Pack, address_of, dependency, moments};
use crate::virtual_bus::storm::report::Rule;

/// From the end of the last fault. Until its aftermath is over, slow blocks and scaled values can go short.
const RECOVERY: Duration = Duration::from_secs(45);
/// A refusal that a fault confirmed is believed for two minutes.
const RECOVERY_FROM_REFUSALS: Duration = Duration::from_secs(150);
/// A swap ends only when enough requests have been missed, at one probe every few seconds.
const LONGEST_OUTAGE: Duration = Duration::from_secs(150);
/// After its flag has gone or its code is known again, a value may take a few of the slowest polls to show.
const RETURN: Duration = Duration::from_secs(4);

/// A line without transaction ids pays for its last fault for this long.
const AFTERMATH: Duration = Duration::from_secs(35);
const SLOW: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub enum Health {
    Disturbed,
    /// The storm is over, but an outage is not.
    Subsiding {
        since: Instant,
    },
    Recovering {
        since: Instant,
        deadline: Instant,
    },
    /// Everything was back `at` one time, and the line has been calm `since`.
    Recovered {
        since: Instant,
        at: Instant,
    },
    /// It has been reported, and is not waited for.
    Stuck,
}

/// A point that should be published and is not.
struct Gap<'a> {
    device: &'a Device,
    point: usize,
    quality: Quality,
}

fn is_due(pack: Pack, address: u16) -> bool {
    let from = if matches!(
        dependency(address),
        Dependency::LiveFlag | Dependency::KnownCode
    ) {
        now() - RETURN
    } else {
        now()
    };
    moments(from, now()).all(|then| pack.truth(address, then).is_some())
}

/// What was read before `since` does not count, unless it is a text, which is read once.
fn find_gap<'a>(
    devices: &'a [Arc<Device>],
    since: Option<Instant>,
    judge: &Judge,
) -> Option<Gap<'a>> {
    devices.iter().find_map(|device| {
        let (map, state, pack) = (
            &device.config.map,
            device.state(),
            judge.unit(device).pack(),
        );
        let point = map
            .points
            .iter()
            .zip(&state.readings)
            .position(|(point, reading)| {
                let is_shown = state.up
                    && reading.value().is_some()
                    && (reading.at > since || point.is_text());
                !is_shown && is_due(pack, address_of(map, point))
            })?;
        Some(Gap {
            device,
            point,
            quality: state.readings[point].quality,
        })
    })
}

fn require_none<'a>(rule: Rule, gap: Option<Gap<'a>>, judge: &mut Judge<'a>) {
    judge.device = gap.as_ref().map_or("all", |gap| gap.device.name());
    judge.require(rule, gap.is_none(), || {
        let Gap {
            device,
            point,
            quality,
        } = gap.unwrap();
        format!(
            "{} is {quality:?}; the error is {:?}",
            name(device, point),
            device.state().error
        )
    });
}

/// Listening on can outlast a reading, but takes no device down unless replies have just been slow.
fn require_up<'a>(devices: &'a [Arc<Device>], judge: &mut Judge<'a>) {
    for device in devices {
        judge.device = device.name();
        let is_up = device.state().up;
        judge.require(Rule::RecoveredDeviceStaysUp, is_up, || {
            format!("down: {:?}", device.state().error)
        });
    }
}

impl Health {
    pub fn recovering() -> Self {
        Self::Recovering {
            since: now(),
            deadline: now() + RECOVERY,
        }
    }

    pub fn is_settled(self) -> bool {
        matches!(self, Self::Recovered { .. } | Self::Stuck)
    }

    pub fn next<'a>(self, devices: &'a [Arc<Device>], judge: &mut Judge<'a>) -> Self {
        match self {
            _ if !judge.line.faults.is_empty() => Self::Disturbed,
            Self::Disturbed => Self::Subsiding { since: now() },
            Self::Subsiding { since } if judge.line.is_calm() || now() > since + LONGEST_OUTAGE => {
                Self::recovering()
            }
            Self::Subsiding { .. } | Self::Stuck => self,
            Self::Recovering { since, deadline } => recover(since, deadline, devices, judge),
            Self::Recovered { since, at } => {
                let is_aftermath = !judge.line.injected.is_empty() && now() < since + AFTERMATH;
                let was_slow = judge.line.units.values().any(|unit| unit.slowness() > SLOW);
                // The first poll of the last device to return was in no other's lifetime.
                let is_excused = was_slow || now() < at + RETURN;
                if is_aftermath && is_excused && devices.iter().any(|device| !device.state().up) {
                    return Self::recovering();
                }
                if is_aftermath {
                    require_up(devices, judge);
                } else {
                    require_none(
                        Rule::HealthyBusStaysPublished,
                        find_gap(devices, None, judge),
                        judge,
                    );
                }
                self
            }
        }
    }
}

fn believes_false_refusal(device: &Device, judge: &Judge) -> bool {
    let (map, pack) = (&device.config.map, judge.unit(device).pack());
    map.points
        .iter()
        .zip(&device.state().readings)
        .any(|(point, reading)| {
            reading.quality == Quality::Unsupported && !pack.refuses(address_of(map, point))
        })
}

fn recover<'a>(
    since: Instant,
    deadline: Instant,
    devices: &'a [Arc<Device>],
    judge: &mut Judge<'a>,
) -> Health {
    let gap = find_gap(devices, Some(since), judge);
    let is_refused = gap
        .as_ref()
        .is_some_and(|gap| believes_false_refusal(gap.device, judge));
    let deadline = if is_refused {
        (now() + RECOVERY).min(since + RECOVERY_FROM_REFUSALS)
    } else {
        deadline
    };
    if gap.is_some() && now() < deadline {
        return Health::Recovering { since, deadline };
    }
    judge.report.slowest_recovery = judge.report.slowest_recovery.max(now() - since);
    let health = if gap.is_none() {
        Health::Recovered { since, at: now() }
    } else {
        Health::Stuck
    };
    require_none(Rule::Recovers, gap, judge);
    health
}
