//! Gives a demo's device the weeks before its start, through the code that its polls go through.

use std::time::{Duration, Instant};

use crate::poll::Assignment;
use crate::simulate::{DeviceOptions, ValueSources};
use crate::store::{Age, Events, Expiry, Quality, Reading};

const INTERVAL: Duration = Duration::from_secs(300);
const POLLS_A_DAY: u32 = 24 * 12;
/// A sound battery needs only enough to be found sound, and the start is the quicker for it.
const DAYS_IF_SOUND: u32 = 2;
const DAYS_IF_FAILING: u32 = 21;

pub fn feed(assignment: &Assignment, options: &DeviceOptions, events: &Events, start: Instant) {
    let device = &assignment.device;
    let sources = ValueSources::new(device.config.map.clone());
    let battery = sources.battery_of(options);
    let days = if options.is_sound {
        DAYS_IF_SOUND
    } else {
        DAYS_IF_FAILING
    };
    assignment.with_health(|health, state| {
        state.up = true;
        for earlier in (1..=days * POLLS_A_DAY).rev().map(|polls| INTERVAL * polls) {
            let Some(at) = start.checked_sub(earlier) else {
                continue;
            };
            let age = Age {
                at: Some(at),
                expiry: Expiry::At(at + INTERVAL),
            };
            for (point, value) in sources.modelled(&battery.before_start(earlier)) {
                state.readings[point] = match value {
                    Some(value) => Reading::good(value, age),
                    None => Reading::without_value(Quality::Absent, age),
                };
            }
            health.update(state, at, &mut |change| {
                events.push(device.name(), at, change, None);
            });
        }
        state.up = false;
        state.withdraw_all();
        state.readings.fill(Reading::default());
    });
}
