//! Turns one device's bytes into its state in the store, with the events and log lines that follow.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::Assignment;
use super::error_text::{ErrorCause, ErrorInputs};
use super::history::{Confirmation, History, OverheardImage};
use super::map_fit::MapFit;
use super::signature::{SignatureGate, Verdict};
use crate::health::{Formulas, Health};
use crate::protocol::Failure;
use crate::store::{
    Change, Counts, Device, DeviceState, Events, Expiry, Image, Reading, Recognition, Registers,
    Reply, Source, Status, Texts, lock,
};

/// Whether a device is there, as its bus sees it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    /// It has never answered, and it is too early to log that. It is published as down.
    Unknown,
    Up,
    Down,
}

pub struct StateWriter {
    pub device: Arc<Device>,
    pub image: Image,
    pub counts: Counts,
    pub map_fit: MapFit,
    /// What its `error` says while it is up, besides any failure.
    pub notice: Option<Arc<str>>,
    signature: SignatureGate,
    pub last_success: Option<Instant>,
    up_until: Expiry,
    /// Until when an image from before a reload is of a device that is up.
    inherited_until: Option<Expiry>,
    /// As last written to the store.
    published: Presence,
    /// As last logged.
    logged: Presence,
    source: Source,
    texts: Arc<Texts>,
    formulas: Arc<Formulas>,
    history: Arc<Mutex<History>>,
    events: Arc<Events>,
    error_inputs: Option<ErrorInputs>,
    /// Empty unless the device keeps a snapshot.
    registers: Registers,
}

impl Drop for StateWriter {
    fn drop(&mut self) {
        if self.source == Source::Overheard {
            let blank = Image::new(self.image.map().clone(), self.source);
            lock(&self.history).overheard = Some(OverheardImage {
                image: std::mem::replace(&mut self.image, blank),
                up_until: self.inherited_until.unwrap_or(self.up_until),
            });
        }
    }
}

impl StateWriter {
    pub fn new(assignment: &Assignment, events: Arc<Events>, source: Source) -> Self {
        let mut writer = Self {
            device: assignment.device.clone(),
            image: Image::new(assignment.device.config.map.clone(), source),
            counts: Counts::default(),
            map_fit: MapFit::default(),
            notice: None,
            signature: SignatureGate::default(),
            last_success: None,
            up_until: Expiry::Never,
            inherited_until: None,
            published: Presence::Unknown,
            logged: Presence::Unknown,
            source,
            texts: Arc::default(),
            formulas: assignment.formulas.clone(),
            history: assignment.history.clone(),
            events,
            error_inputs: None,
            registers: Registers::default(),
        };
        if source == Source::Polled {
            for &span in &assignment.plan.unreachable {
                writer.image.mark(span, Status::Unreachable);
            }
        }
        writer.take_over_history();
        writer
    }

    /// Carries on from what was known of the device before a reload.
    fn take_over_history(&mut self) {
        let mut history = lock(&self.history);
        history.pass_to(&self.device, &self.formulas);
        self.expect_polls(&mut history.health);
        match history.overheard.take() {
            Some(overheard) if self.source == Source::Overheard => {
                self.inherited_until = Some(overheard.up_until);
                self.image = overheard.image;
                self.image.drop_live_values();
                self.image.renew_texts();
            }
            // The device may have been replaced just as the config was.
            _ if history.identity.is_known() => self.image.doubt(),
            _ => {}
        }
        drop(history);
        self.counts = self.device.state().counts;
    }

    fn expect_polls(&self, health: &mut Health) {
        let interval = self.device.settings().interval;
        health.recorder.expect_polls(interval, self.source);
    }

    pub fn count(&mut self, outcome: &Result<(), Failure>) {
        match outcome {
            Ok(()) => self.counts.ok += 1,
            Err(failure) => self.counts.failed[failure.cause()] += 1,
        }
    }

    pub fn report(&self, change: Change, now: Instant) {
        self.events.push(self.device.name(), now, change, None);
    }

    /// Takes a reply's data for `spans`. Nothing of it shows before [`Self::publish`].
    pub fn store(&mut self, spans: &[usize], reply: Reply) -> Result<(), Failure> {
        self.map_fit.admit(self.image.map(), reply.read)?;
        self.signature.note_reply(self.image.map(), reply);
        if let Some(until) = self.inherited_until.take()
            && until.has_passed(reply.at)
        {
            self.image.lapse();
        }
        self.image
            .store(spans, reply)
            .map_err(|_| Failure::Impossible)?;
        if self.device.settings().keeps_snapshot {
            self.registers.note(self.image.map(), reply);
        }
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
        if recognition != Recognition::Undecided {
            history.confirmation = Confirmation::NotAwaited;
        }
        match recognition {
            Recognition::Same => self.image.recognise(),
            Recognition::Undecided => {}
            Recognition::Another => {
                self.image.forget_predecessor();
                self.signature.forget();
                let now = crate::link::now();
                history.health.recorder.end_for_another_device(now);
                history.health = Health::new(self.formulas.clone(), now);
                self.expect_polls(&mut history.health);
                let mut state = self.device.state();
                state.readings.fill(Reading::default());
                state.alarms_since.clear();
                state.findings = Arc::default();
                state.trends = None;
                drop(state);
                tracing::warn!(
                    device = self.device.name(),
                    "another device answers: its counters start at 0"
                );
            }
        }
        Some(recognition)
    }

    pub fn publish(&mut self, presence: Presence, cause: Option<ErrorCause>, now: Instant) {
        let (presence, cause) = self.held_to_signature(presence, cause, now);
        let is_news = presence != Presence::Unknown && presence != self.logged;
        // The event goes before those of the alarms that come with it.
        if is_news && presence == Presence::Up {
            self.report(Change::Up, now);
        }
        let error = self.write_state(presence, cause, now);
        if !is_news {
            return;
        }
        self.logged = presence;
        let device = self.device.name();
        if presence == Presence::Up {
            tracing::info!(device, "device is up");
        } else {
            let cause = error.unwrap_or_default();
            tracing::warn!(device, cause = &*cause, "device is down");
            self.report(Change::Down { cause }, now);
        }
    }

    /// A device that answers is up only if it is the kind that its map is for.
    fn held_to_signature(
        &mut self,
        presence: Presence,
        cause: Option<ErrorCause>,
        now: Instant,
    ) -> (Presence, Option<ErrorCause>) {
        if presence != Presence::Up {
            self.signature.forget();
            return (presence, cause);
        }
        let presence = match self.signature.judge(&mut self.image, now) {
            Verdict::Holds => return (presence, cause),
            Verdict::Undecided => Presence::Unknown,
            Verdict::Fails => Presence::Down,
        };
        let error = self.signature.error(self.image.map(), now);
        (presence, Some(ErrorCause::Other(error.into())))
    }

    /// Gives the device's `error`.
    fn write_state(
        &mut self,
        presence: Presence,
        cause: Option<ErrorCause>,
        now: Instant,
    ) -> Option<Arc<str>> {
        // Handles of their own, so that the locks do not borrow `self`.
        let history = self.history.clone();
        let device = self.device.clone();
        let mut history = lock(&history);
        if !history.is_published(&device) {
            return None;
        }
        self.note_outage(&mut history, presence, now);
        self.published = presence;
        if presence == Presence::Up {
            history.note_up(self.source, now);
        }

        let mut state = device.state();
        let went_down_by_the_clock = presence == Presence::Up && !state.up;
        state.up = presence == Presence::Up;
        state.up_until = self.up_until;
        state.counts = self.counts;
        state.last_success = self.last_success;
        self.write_readings(&mut state, &mut history.health, now);
        if history.confirmation != Confirmation::NotAwaited {
            history.health.withhold_restored(&mut state);
        }
        state.mark_changed();

        let inputs = ErrorInputs::new(presence, cause, self, &state.readings);
        if went_down_by_the_clock || self.error_inputs.as_ref() != Some(&inputs) {
            state.error = inputs.text(&device, &state.readings).map(Into::into);
            self.error_inputs = Some(inputs);
        }
        state.error.clone()
    }

    /// Counters stop while it is down. Estimates go too, unless its serial number can show that
    /// what returns is the same device.
    fn note_outage(&self, history: &mut History, presence: Presence, now: Instant) {
        let goes_down = self.published == Presence::Up && presence != Presence::Up;
        let can_ask_for_serial = history.identity.has_serial() && self.source == Source::Polled;
        if goes_down && !can_ask_for_serial {
            history.health.forget_estimates();
        }
        if let Some(down_at) = self.up_until.instant()
            && down_at <= now
        {
            history.health.interrupt(down_at);
        }
    }

    /// Decodes the image, and derives the other values from that.
    fn write_readings(&mut self, state: &mut DeviceState, health: &mut Health, now: Instant) {
        if let Some(texts) = self.image.decode(&mut state.readings, now) {
            self.texts = Arc::new(texts);
        }
        state.texts = self.texts.clone();
        if !state.up {
            state.withdraw_all();
        } else if self.device.settings().keeps_snapshot {
            let snapshot = self.image.snapshot(&state.readings, self.registers.clone());
            state.snapshot = Some(Arc::new(snapshot));
        }
        let mut changes = Vec::new();
        health.update(state, now, &mut |change| changes.push(change));
        for change in changes {
            let (name, trips) = (self.device.name(), &self.events.trips);
            let trip = health.recorder.record(&change, name, trips, now);
            self.events.push(name, now, change, trip);
        }
        if self.image.awaits_identity() {
            health.withhold_learnt(state);
        } else {
            health.recorder.note_recognised(now);
        }
    }
}
