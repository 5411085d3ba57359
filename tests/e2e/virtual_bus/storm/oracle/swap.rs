//! Once anything of a new pack is published, nothing of the one before is.

use cellbus::store::{Device, DeviceState, Quality};

use super::judge::{Judge, name};
use super::published;
use super::shift::Shift;
use crate::virtual_bus::pack::address_of;
use crate::virtual_bus::storm::report::Rule::NothingOfTheOldDevice;

pub fn check(device: &Device, state: &DeviceState, shift: &Shift, judge: &mut Judge) {
    let (map, unit) = (&device.config.map, judge.unit(device));
    let times = || {
        state
            .readings
            .iter()
            .map(|reading| published(reading).map(|(_, at)| at))
    };
    let pack = unit.pack();
    // A map without an identity gives no means to notice a swap.
    if !times()
        .take(map.points.len())
        .flatten()
        .any(|at| at >= pack.since)
        || !map.points.iter().any(|point| point.is_text())
    {
        return;
    }
    let old = times().position(|at| at.is_some_and(|at| at < pack.since));
    judge.require(NothingOfTheOldDevice, old.is_none(), || {
        format!(
            "{} is the old pack's, beside the new one's readings",
            name(device, old.unwrap())
        )
    });
    if let Some([model, serial, _]) = state
        .texts
        .identity
        .as_ref()
        .filter(|_| !shift.is_excused())
    {
        let is_own = (model.is_empty() || model == pack.model())
            && (serial.is_empty() || *serial == pack.serial());
        judge.require(NothingOfTheOldDevice, is_own, || {
            format!(
                "`{model}` `{serial}` is published for `{}` `{}`",
                pack.model(),
                pack.serial()
            )
        });
        if *serial == pack.serial() {
            check_refusals(device, state, judge);
        }
    }
}

/// Only the serial number shows that it is another pack, so the old refusals may stand until that is read.
fn check_refusals(device: &Device, state: &DeviceState, judge: &mut Judge) {
    let (map, unit) = (&device.config.map, judge.unit(device));
    let inherited = map
        .points
        .iter()
        .zip(&state.readings)
        .position(|(point, reading)| {
            reading.quality == Quality::Unsupported
                && !unit.refused.contains(&address_of(map, point))
        });
    judge.require(NothingOfTheOldDevice, inherited.is_none(), || {
        format!(
            "{} is unsupported, but this pack never refused it",
            name(device, inherited.unwrap())
        )
    });
}
