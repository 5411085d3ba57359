//! Every published point is what its pack truly had, within one request of the stated time.

use std::time::Instant;

use cellbus::codec::BaseUnit;
use cellbus::link::now;
use cellbus::store::{Device, DeviceState};

use super::judge::{Judge, name};
use super::shift::Shift;
use super::{is_close, published};
use crate::virtual_bus::LONGEST_TIMEOUT;
use crate::virtual_bus::pack::{Dependency, VOLTAGE, address_of, dependency, moments};
use crate::virtual_bus::storm::report::Rule;

pub struct Values {
    /// Per point: the last reading that was found right.
    approved: Vec<Option<(f64, Instant)>>,
    /// Each value with the flag that forbids it.
    guarded: Vec<(usize, usize)>,
}

/// The earliest that a register can have been sampled for a reading of this time.
pub fn sampled_from(at: Instant, judge: &Judge) -> Instant {
    at - LONGEST_TIMEOUT - judge.line.reply_time(8)
}

fn rule_for(address: u16, shift: &Shift) -> Rule {
    match dependency(address) {
        _ if shift.is_recent() => Rule::ShiftEnds,
        _ if address == VOLTAGE => Rule::ZerosAreWithheld,
        Dependency::Nothing => Rule::OwnRegister,
        Dependency::LiveScale => Rule::ScaleOfTheMoment,
        Dependency::LiveFlag => Rule::FlagOfTheMoment,
        Dependency::Identity => Rule::ScaleOfTheDevice,
        Dependency::KnownCode => Rule::UnknownIsNotCleared,
    }
}

impl Values {
    pub fn new(device: &Device) -> Self {
        let find = |name: String| device.catalog.find(&name, BaseUnit::None);
        let pair = |place| find(format!("{place}_guarded")).zip(find(format!("{place}_faulty")));
        let guarded = ["near", "far"].into_iter().filter_map(pair).collect();
        Self {
            approved: vec![None; device.config.map.points.len()],
            guarded,
        }
    }

    /// Says whether all are right.
    pub fn check(
        &mut self,
        device: &Device,
        state: &DeviceState,
        shift: &Shift,
        judge: &mut Judge,
    ) -> bool {
        let (map, mut all_are_right) = (&device.config.map, true);
        for (index, point) in map.points.iter().enumerate() {
            let reading = published(&state.readings[index]);
            let Some((value, at)) =
                reading.filter(|_| reading != self.approved[index] && !point.is_text())
            else {
                continue;
            };
            let (address, pack) = (address_of(map, point), judge.unit(device).pack_at(at));
            let truth = |then| {
                let truth = pack.sound_value(address, then)?;
                Some(
                    point
                        .equals
                        .map_or(truth, |code| (truth == code as f64).into()),
                )
            };
            let is_right = moments(sampled_from(at, judge), at)
                .filter_map(truth)
                .any(|truth| is_close(value, truth));
            self.approved[index] = reading.filter(|_| is_right);
            all_are_right &= is_right;
            if !shift.is_excused() {
                let rule = if is_right || value != 0.0 {
                    rule_for(address, shift)
                } else {
                    rule_for_zero(address)
                };
                judge.require(rule, is_right, || {
                    let age = now() - at;
                    format!(
                        "{} is {value}, read {age:?} ago, when it was {:?}",
                        name(device, index),
                        truth(at)
                    )
                });
            }
        }
        self.check_flags(device, state, judge);
        all_are_right
    }

    fn check_flags(&self, device: &Device, state: &DeviceState, judge: &mut Judge) {
        for &(value, flag) in &self.guarded {
            if state.readings[flag].value() == Some(1.0) {
                judge.require(
                    Rule::FlagOfTheMoment,
                    state.readings[value].value().is_none(),
                    || {
                        format!(
                            "{} is published beside its raised flag",
                            name(device, value)
                        )
                    },
                );
            }
        }
    }
}

/// A wrong zero beside the voltage comes from a reply of zeros.
fn rule_for_zero(address: u16) -> Rule {
    if (VOLTAGE..VOLTAGE + 4).contains(&address) {
        Rule::ZerosAreWithheld
    } else {
        Rule::OwnRegister
    }
}
