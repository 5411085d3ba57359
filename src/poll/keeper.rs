//! Turns one device's bytes into what the store shows: readings, derived values, events and log lines.

use std::sync::Arc;
use std::time::Instant;

use super::Assignment;
use crate::health::Health;
use crate::map::Read;
use crate::protocol::Failure;
use crate::store::{Change, Counts, Device, Events, Image, Quality, Status};

const NAMED_POINTS: usize = 5;

/// Why a device is down or unwell.
#[derive(Debug, Clone, PartialEq)]
pub enum Trouble {
    Request(Read, Failure),
    Other(Arc<str>),
}

/// A device's state as its bus sees it.
pub struct Condition {
    pub up: bool,
    /// It has been down for long enough to say so in the log.
    pub is_surely_down: bool,
    pub trouble: Option<Trouble>,
}

/// All that a device's `error` is made from, to tell when it needs wording anew.
type ErrorParts = (bool, Option<Trouble>, usize, Option<&'static str>);

pub struct Keeper {
    pub device: Arc<Device>,
    pub image: Image,
    pub counts: Counts,
    pub last_success: Option<Instant>,
    health: Health,
    events: Arc<Events>,
    error_parts: Option<ErrorParts>,
    logged_up: Option<bool>,
}

impl Keeper {
    pub fn new(assignment: &Assignment, events: Arc<Events>, listening: bool) -> Self {
        let device = assignment.device.clone();
        let mut image = Image::new(device.config.map.clone(), listening);
        assignment
            .plan
            .unreachable
            .iter()
            .filter(|_| !listening)
            .for_each(|&span| image.mark(span, Status::Unsupported));
        let health = Health::new(assignment.formulas.clone(), device.settings().interval);
        Self {
            device,
            image,
            counts: Counts::default(),
            last_success: None,
            health,
            events,
            error_parts: None,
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

    pub fn publish(&mut self, condition: Condition, now: Instant) {
        let Condition { up, is_surely_down, trouble } = condition;
        let (device, events) = (&self.device, &self.events);
        if up && self.logged_up != Some(true) {
            self.report(Change::Up, now);
        }
        let mut state = device.state();
        (state.up, state.counts, state.last_success) = (up, self.counts, self.last_success);
        state.revision += 1;
        if let Some(texts) = self.image.decode(&mut state.readings) {
            state.texts = Arc::new(texts);
        }
        self.health.update(&mut state, now, &mut |change| events.push(device.name(), now, change));
        let parts = Some((up, trouble, self.image.unsupported(), self.image.order_trouble()));
        if self.error_parts != parts {
            let refused = device
                .catalog
                .all()
                .filter(|(index, _)| state.readings[*index].quality == Quality::Unsupported);
            let names: Vec<_> = refused
                .map(|(_, series)| series.setting().or(series.label("alarm")).unwrap_or(&series.name))
                .collect();
            state.error = parts.as_ref().and_then(|parts| self.wording(parts, names)).map(Into::into);
            self.error_parts = parts;
        }
        let cause = state.error.clone().unwrap_or_default();
        drop(state);

        if (up || is_surely_down) && self.logged_up.replace(up) != Some(up) {
            if up {
                tracing::info!(device = device.name(), "device is up");
            } else {
                tracing::warn!(device = device.name(), cause = &*cause, "device is down");
                self.report(Change::Down { cause }, now);
            }
        }
    }

    fn wording(
        &self,
        (up, trouble, _, order_trouble): &ErrorParts,
        mut refused: Vec<&str>,
    ) -> Option<String> {
        let hint = self.device.config.map.hint.as_deref();
        let mut parts: Vec<String> = Vec::new();
        parts.extend(trouble.as_ref().map(|trouble| match (trouble, hint) {
            (Trouble::Other(text), _) => text.to_string(),
            (Trouble::Request(read, failure), _) if *up => format!("{read}: {failure}"),
            (Trouble::Request(_, failure), Some(hint)) if failure.is_silence() => {
                format!("{failure}; {hint}")
            }
            (Trouble::Request(_, failure), _) => failure.to_string(),
        }));
        if *up {
            parts.extend(order_trouble.map(str::to_owned));
        }
        let count = refused.len();
        refused.dedup();
        if count > 0 && *up {
            let more = if refused.len() > NAMED_POINTS { ", ..." } else { "" };
            let names = refused[..refused.len().min(NAMED_POINTS)].join(", ");
            parts.push(format!(
                "refused address: {count} of its points are unsupported ({names}{more}); check that the map fits this model and firmware"
            ));
        }
        if parts.is_empty() { (!up).then(|| "nothing heard yet".into()) } else { Some(parts.join(". ")) }
    }
}
