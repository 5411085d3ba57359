//! Turns one device's bytes into what the store shows: readings, derived values, events and log lines.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::Assignment;
use super::history::History;
use super::wording::{Grounds, Trouble};
use crate::health::{Formulas, Health};
use crate::protocol::Failure;
use crate::store::{
    Change, Counts, Device, Events, Expiry, Image, Reading, Recognition, Reply, Source, Status,
    Texts, lock,
};

/// A device's state as its bus sees it.
pub struct Condition {
    pub up: bool,
    /// It has been down for long enough to say so in the log.
    pub is_surely_down: bool,
    pub trouble: Option<Trouble>,
}

pub struct Keeper {
    pub device: Arc<Device>,
    pub image: Image,
    pub counts: Counts,
    pub last_success: Option<Instant>,
    up_until: Expiry,
    /// Until when an image from before a reload is of a device that is up.
    inherited_until: Option<Expiry>,
    was_up: bool,
    source: Source,
    texts: Arc<Texts>,
    formulas: Arc<Formulas>,
    history: Arc<Mutex<History>>,
    events: Arc<Events>,
    grounds: Option<Grounds>,
    logged_up: Option<bool>,
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if self.source == Source::Overheard {
            let blank = Image::new(self.image.map().clone(), self.source);
            let up_until = self.inherited_until.unwrap_or(self.up_until);
            lock(&self.history).overheard =
                Some((std::mem::replace(&mut self.image, blank), up_until));
        }
    }
}

impl Keeper {
    pub fn new(assignment: &Assignment, events: Arc<Events>, source: Source) -> Self {
        let Assignment {
            device,
            plan,
            formulas,
            history,
        } = assignment.clone();
        let mut image = Image::new(device.config.map.clone(), source);
        if source == Source::Polled {
            plan.unreachable
                .iter()
                .for_each(|&span| image.mark(span, Status::Unreachable));
        }
        let mut known = lock(&history);
        known.pass_to(&device, &formulas);
        let overheard = known
            .overheard
            .take()
            .filter(|_| source == Source::Overheard);
        let inherited_until = overheard.as_ref().map(|(_, up_until)| *up_until);
        if let Some((overheard, _)) = overheard {
            image = overheard;
            image.drop_live_values();
            image.renew_texts();
        } else if known.identity.is_known() {
            // The device may have been replaced just as the config was.
            image.doubt();
        }
        drop(known);
        let counts = device.state().counts;
        Self {
            device,
            image,
            counts,
            last_success: None,
            up_until: Expiry::Never,
            inherited_until,
            was_up: false,
            source,
            texts: Arc::default(),
            formulas,
            history,
            events,
            grounds: None,
            logged_up: None,
        }
    }

    pub fn count(&mut self, outcome: &Result<(), Failure>) {
        match outcome {
            Ok(()) => self.counts.ok += 1,
            Err(failure) => self.counts.failed[failure.cause()] += 1,
        }
    }

    pub fn report(&self, change: Change, now: Instant) {
        self.events.push(self.device.name(), now, change);
    }

    /// Takes a reply's data for `spans`. Nothing of it shows before [`Self::publish`].
    pub fn store(&mut self, spans: &[usize], reply: Reply) -> Result<(), Failure> {
        if self
            .inherited_until
            .take()
            .is_some_and(|until| until.has_passed(reply.at))
        {
            self.image.lapse();
        }
        self.image
            .store(spans, reply)
            .map_err(|_| Failure::Impossible)?;
        self.last_success = Some(reply.at);
        self.up_until = reply.lifetimes.up_until(reply.at);
        self.device.extend(self.up_until);
        Ok(())
    }

    /// When it is down, unless it answers again.
    pub fn up_until(&self) -> Expiry {
        self.up_until
    }

    /// Looks at the identity if there is news of it. Another device inherits nothing.
    pub fn recognise(&mut self) -> Option<Recognition> {
        if !self.image.take_identity_news() {
            return None;
        }
        let mut history = lock(&self.history);
        let recognition = history.identity.compare(&self.image);
        match recognition {
            Recognition::Same => self.image.recognise(),
            Recognition::Undecided => {}
            Recognition::Another => {
                self.image.forget_predecessor();
                history.health = Health::new(self.formulas.clone());
                let mut state = self.device.state();
                state.readings.fill(Reading::default());
                state.alarms_since.clear();
                drop(state);
                tracing::warn!(
                    device = self.device.name(),
                    "another device answers: its counters start at 0"
                );
            }
        }
        Some(recognition)
    }

    pub fn publish(&mut self, condition: Condition, now: Instant) {
        let Condition {
            up,
            is_surely_down,
            trouble,
        } = condition;
        if up && self.logged_up != Some(true) {
            self.report(Change::Up, now);
        }
        let cause = self.update_state(up, trouble, now).unwrap_or_default();
        if (up || is_surely_down) && self.logged_up.replace(up) != Some(up) {
            if up {
                tracing::info!(device = self.device.name(), "device is up");
            } else {
                tracing::warn!(
                    device = self.device.name(),
                    cause = &*cause,
                    "device is down"
                );
                self.report(Change::Down { cause }, now);
            }
        }
    }

    /// Gives the device's `error`.
    fn update_state(
        &mut self,
        up: bool,
        trouble: Option<Trouble>,
        now: Instant,
    ) -> Option<Arc<str>> {
        let (device, events, mut history) = (&self.device, &self.events, lock(&self.history));
        if !history.is_published(device) {
            return None;
        }
        let can_ask_for_serial = history.identity.has_serial() && self.source == Source::Polled;
        if std::mem::replace(&mut self.was_up, up) && !up && !can_ask_for_serial {
            history.health.forget_estimates();
        }
        if let Some(down_at) = self.up_until.instant().filter(|&down_at| down_at <= now) {
            history.health.interrupt(down_at);
        }
        let mut state = device.state();
        let went_down_by_the_clock = up && !state.up;
        state.up = up;
        state.up_until = self.up_until;
        state.counts = self.counts;
        state.last_success = self.last_success;
        if let Some(texts) = self.image.decode(&mut state.readings, now) {
            self.texts = Arc::new(texts);
        }
        state.texts = self.texts.clone();
        if !up {
            state.withdraw_all();
        }
        history.health.update(&mut state, now, &mut |change| {
            events.push(device.name(), now, change)
        });
        if self.image.awaits_identity() {
            history.health.withhold_learnt(&mut state.readings);
        }
        state.mark_changed();
        let grounds = Grounds::new(up, trouble, &self.image, &state.readings);
        if went_down_by_the_clock || self.grounds.as_ref() != Some(&grounds) {
            state.error = grounds.wording(device, &state.readings).map(Into::into);
            self.grounds = Some(grounds);
        }
        state.error.clone()
    }
}
