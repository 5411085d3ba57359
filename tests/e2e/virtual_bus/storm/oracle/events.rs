//! An alarm whose level has become unknown is not reported as cleared.

use std::sync::Arc;
use std::time::Duration;

use cellbus::store::{Change, Device, Event, Site};

use super::judge::Judge;
use super::shift::Shift;
use crate::virtual_bus::pack::{ALARM_LEVEL, moments};
use crate::virtual_bus::storm::report::Rule;

/// An event may come this long after the read that caused it.
const LONGEST_POLL: Duration = Duration::from_secs(4);
const SEVERE: f64 = 3.0;

#[derive(Default)]
pub struct Reader {
    last_id: u64,
}

impl Reader {
    pub fn take_new(&mut self, site: &Site) -> Vec<Arc<Event>> {
        let mut events = site.events.recent();
        let new = events.split_off(events.partition_point(|event| event.id <= self.last_id));
        self.last_id = new.last().map_or(self.last_id, |event| event.id);
        new
    }
}

pub fn check(events: &[Arc<Event>], device: &Device, shift: &Shift, judge: &mut Judge) {
    let clears_severe = |event: &&Arc<Event>| matches!(&event.change, Change::AlarmCleared(series) if series.label("stage") == Some("severe"));
    for event in events
        .iter()
        .filter(|event| event.device == device.name())
        .filter(clears_severe)
    {
        let (pack, from) = (
            judge.unit(device).pack_at(event.at),
            event.at - LONGEST_POLL,
        );
        let was_lower = moments(from, event.at)
            .filter_map(|then| pack.truth(ALARM_LEVEL, then))
            .any(|level| level < SEVERE);
        if from > pack.since && !shift.is_recent() {
            judge.require(Rule::UnknownIsNotCleared, was_lower, || {
                "the severe stage is reported as cleared".into()
            });
        }
    }
}
