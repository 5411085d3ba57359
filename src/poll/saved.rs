//! A device's history across a restart: saving it, and giving it back only to the same device.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::Assignment;
use super::history::{Confirmation, History, Stage};
use crate::health::SavedHealth;
use crate::link::now;
use crate::map::Map;
use crate::store::{Identity, NamedIdentity, Recognition, lock};

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedHistory {
    identity: NamedIdentity,
    health: SavedHealth,
}

impl SavedHistory {
    pub fn has_serial(&self, map: &Map) -> bool {
        Identity::from_named(&self.identity, map).has_serial()
    }
}

/// These only copy, so the bus hardly waits for them.
impl Assignment {
    /// Whether it is the same device, perhaps under another config.
    pub fn continues(&self, earlier: &Self) -> bool {
        std::sync::Arc::ptr_eq(&self.history, &earlier.history)
    }

    /// It is 0 until the device has been up, and grows with every poll.
    pub fn revision(&self) -> u64 {
        lock(&self.history).revision
    }

    /// Whether all of the model and the serial number that its map has are known.
    pub fn is_identified(&self) -> bool {
        let history = lock(&self.history);
        history.identity.is_whole(&history.device.config.map)
    }

    pub fn save(&self) -> SavedHistory {
        let mut history = lock(&self.history);
        history.is_newer_than_saved = true;
        let alarms_since = history.device.state().alarms_since.clone();
        SavedHistory {
            identity: history.identity.named(&history.device.config.map),
            health: history.health.save(&alarms_since, now()),
        }
    }

    /// `Undecided` means that it is to be offered again later.
    pub fn restore(&self, saved: SavedHistory, downtime: Duration) -> Recognition {
        lock(&self.history).restore(saved, downtime, now())
    }
}

impl History {
    fn restore(&mut self, saved: SavedHistory, downtime: Duration, now: Instant) -> Recognition {
        if self.is_newer_than_saved {
            return Recognition::Same;
        }
        let identity = Identity::from_named(&saved.identity, &self.device.config.map);
        match self.stage {
            // Its bus then goes on as after a reload, and checks the identity.
            Stage::BeforePolling => {
                self.device.state().alarms_since = self.health.restore(saved.health, downtime, now);
                if identity.is_known() {
                    self.confirmation = Confirmation::Awaited { up_since: None };
                }
                self.identity = identity;
            }
            // The directory came late. The device has said itself which alarms are active.
            Stage::Polling => match identity.recognise(&self.identity) {
                Recognition::Same => drop(self.health.restore(saved.health, downtime, now)),
                other => return other,
            },
        }
        self.is_newer_than_saved = true;
        Recognition::Same
    }
}
