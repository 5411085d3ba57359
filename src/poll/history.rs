//! What is remembered of a device beyond its readings. It outlasts a reload that keeps the device.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::health::{Formulas, Health};
use crate::link::now;
use crate::store::{Device, Expiry, Identity, Image, Source};

/// A listener cannot ask who a device is. If its master does not either, it is known by its place.
const LONGEST_WAIT_TO_OVERHEAR: Duration = Duration::from_secs(120);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    BeforePolling,
    Polling,
}

/// Whether what was restored after a restart is known to be of the device that answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Confirmation {
    Awaited { up_since: Option<Instant> },
    NotAwaited,
}

/// What a listener had heard as it stopped. It cannot be asked for again.
pub struct OverheardImage {
    pub image: Image,
    /// Until when it is of a device that is up.
    pub up_until: Expiry,
}

pub struct History {
    pub health: Health,
    pub identity: Identity,
    pub overheard: Option<OverheardImage>,
    pub stage: Stage,
    pub confirmation: Confirmation,
    /// It has been restored or saved, so no file knows more.
    pub is_newer_than_saved: bool,
    /// Grows whenever it is published as up.
    pub revision: u64,
    /// The device as its bus knows it.
    pub device: Arc<Device>,
    /// The device as it is published. After a reload, its bus may take a request's time to catch up.
    published: Arc<Device>,
}

impl History {
    pub fn new(device: Arc<Device>, formulas: Arc<Formulas>) -> Self {
        Self {
            health: Health::new(formulas, now()),
            identity: Identity::default(),
            overheard: None,
            stage: Stage::BeforePolling,
            confirmation: Confirmation::NotAwaited,
            is_newer_than_saved: false,
            revision: 0,
            published: device.clone(),
            device,
        }
    }

    /// Gives the device as it is configured now the counts, active alarms and trends that it had before.
    pub fn copy_to(&self, device: &Arc<Device>) {
        if Arc::ptr_eq(&self.device, device) {
            return;
        }
        let before = self.device.state().clone();
        let mut state = device.state();
        state.counts = before.counts;
        if self.device.catalog.has_same_series(&device.catalog) {
            state.alarms_since = before.alarms_since;
            state.trends = before.trends;
        }
    }

    /// From `now` on it is `device` that is published, so the readings before count no longer.
    pub fn publish_as(&mut self, device: &Arc<Device>, now: Instant) {
        if !self.is_published(device) {
            let down_at = self.published.state().up_until.instant();
            self.health
                .interrupt(down_at.map_or(now, |down_at| down_at.min(now)));
            self.published = device.clone();
        }
    }

    pub fn is_published(&self, device: &Arc<Device>) -> bool {
        Arc::ptr_eq(&self.published, device)
    }

    /// It is being published as up.
    pub fn note_up(&mut self, source: Source, now: Instant) {
        self.revision += 1;
        if let Confirmation::Awaited { up_since } = &mut self.confirmation
            && source == Source::Overheard
            && *up_since.get_or_insert(now) + LONGEST_WAIT_TO_OVERHEAR <= now
        {
            self.confirmation = Confirmation::NotAwaited;
        }
    }

    /// Its bus now works with `device`.
    pub fn pass_to(&mut self, device: &Arc<Device>, formulas: &Arc<Formulas>) {
        self.stage = Stage::Polling;
        self.copy_to(device);
        self.health.resume(formulas);
        let reads_alike = self.device.config.map.fingerprint == device.config.map.fingerprint
            && self.device.settings().protocol == device.settings().protocol;
        if !reads_alike {
            self.identity = match self.confirmation {
                Confirmation::NotAwaited => Identity::default(),
                Confirmation::Awaited { .. } => {
                    let named = self.identity.named(&self.device.config.map);
                    Identity::from_named(&named, &device.config.map)
                }
            };
            if !self.identity.is_known() {
                self.confirmation = Confirmation::NotAwaited;
            }
            self.overheard = None;
        }
        self.device = device.clone();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::tests::parse;
    use crate::poll::Assigner;
    use crate::store::lock;

    #[test]
    fn only_a_listener_stops_waiting_for_an_identity() {
        let config = "[[bus]]\nname = 'b'\nport = 'tcp://127.0.0.1:1'\n\
                      [[device]]\nname = 'pack'\nbus = 'b'\nmap = 'seplos-v3'";
        let bus = &parse(config).unwrap().buses[0];
        let pack = Assigner::default().assign(&bus.devices[0], &bus.settings);
        let (mut history, start) = (lock(&pack.history), now());
        for (source, awaited) in [
            (Source::Polled, [true, true, true]),
            (Source::Overheard, [true, true, false]),
        ] {
            history.confirmation = Confirmation::Awaited { up_since: None };
            let is_awaited_after = |seconds| {
                history.note_up(source, start + Duration::from_secs(seconds));
                history.confirmation != Confirmation::NotAwaited
            };
            assert_eq!([0, 119, 120].map(is_awaited_after), awaited);
        }
    }
}
