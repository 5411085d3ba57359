//! The latest readings with their age and quality, and recent events. Buses write; publishers read.
//!
//! Every lock here is held only to copy or decode, never across I/O.

mod bus;
mod catalog;
mod clock;
mod device;
mod events;
mod finding;
mod identity;
mod image;
mod orders;
mod reading;
mod share;
mod snapshot;
mod summary;
pub mod trends;
pub mod trips;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use bus::{Bus, BusState, UnknownUnit};
pub use catalog::{Catalog, Family, render_labels};
pub use clock::Clock;
pub use device::{Counts, Device, DeviceState, OVERDUE, Texts};
pub use events::{Change, Event, Events};
pub use finding::Finding;
pub use identity::{Identity, NamedIdentity, Recognition};
pub use image::{Image, Impossible, Lifetimes, Reply, Source, Status, UnknownCode};
pub use reading::{Age, Expiry, Quality, Reading};
pub use share::{Share, ShareResult};
pub use snapshot::{Published, Registers, Snapshot};
pub use summary::SUMMARY;

/// Everything that one config describes. A reload makes a new one around the parts that did not change.
#[derive(Default)]
pub struct Site {
    /// In the config's order.
    pub devices: Vec<Arc<Device>>,
    pub buses: Vec<Arc<Bus>>,
    pub banks: BTreeMap<String, Vec<Arc<Device>>>,
    pub shares: Vec<Arc<Share>>,
    pub events: Arc<Events>,
    by_name: HashMap<String, usize>,
}

impl Site {
    pub fn new(devices: Vec<Arc<Device>>, buses: Vec<Arc<Bus>>, events: Arc<Events>) -> Self {
        let mut banks: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for device in &devices {
            if let Some(bank) = &device.settings().bank {
                banks.entry(bank.clone()).or_default().push(device.clone());
            }
        }
        let by_name = devices
            .iter()
            .enumerate()
            .map(|(index, device)| (device.name().to_owned(), index))
            .collect();
        Self {
            devices,
            buses,
            banks,
            shares: Vec::new(),
            events,
            by_name,
        }
    }

    pub fn devices_on(&self, bus: &str) -> impl Iterator<Item = &Arc<Device>> + Clone {
        self.devices.iter().filter(move |device| device.bus == bus)
    }

    pub fn device(&self, name: &str) -> Option<&Arc<Device>> {
        self.by_name.get(name).map(|&index| &self.devices[index])
    }
}

/// A panic ends the process, so a poisoned lock is never met by anything that matters.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
