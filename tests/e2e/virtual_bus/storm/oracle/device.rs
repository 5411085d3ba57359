//! Follows one device from look to look, and through reloads.

use cellbus::store::Device;

use super::age::Ages;
use super::counter::Counter;
use super::judge::Judge;
use super::lifetime::Lifetimes;
use super::shift::Shift;
use super::values::Values;
use super::{Look, derived, swap};

pub struct Watcher {
    revision: u64,
    ages: Ages,
    values: Values,
    shift: Shift,
    counters: Vec<Counter>,
    derived: derived::Derived,
}

impl Watcher {
    pub fn new(device: &Device) -> Self {
        Self {
            revision: 0,
            ages: Ages::new(device),
            values: Values::new(device),
            shift: Shift::default(),
            counters: Counter::all(device),
            derived: derived::Derived::new(device),
        }
    }

    pub fn shift(&self) -> &Shift {
        &self.shift
    }

    /// Its own config changes, so it need not count as the same device.
    pub fn may_start_anew(&mut self) {
        self.counters.iter_mut().for_each(Counter::may_restart);
    }

    pub fn look(&mut self, device: &Device, lifetimes: &Lifetimes, look: Look, judge: &mut Judge) {
        let state = device.state();
        if std::mem::replace(&mut self.revision, state.revision) == state.revision
            && look == Look::Quick
        {
            return self
                .counters
                .iter_mut()
                .for_each(|counter| counter.follow(&state));
        }
        self.shift
            .follow(&state, judge.unit(device), &judge.line.settings);
        self.ages.check(device, &state, lifetimes, judge);
        let all_are_right = self.values.check(device, &state, &self.shift, judge);
        self.derived.check(&state, judge);
        swap::check(device, &state, &self.shift, judge);
        for counter in &mut self.counters {
            counter.check(
                device,
                &state,
                all_are_right && !self.shift.is_excused(),
                judge,
            );
        }
    }
}
