//! The records of recent trips, within bounds that one device cannot use up.

mod polls;
mod record;
mod trip;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

pub use polls::{Fixed, Millivolts, PackValues, Poll, Polls};
pub use record::Record;
pub use trip::{Copies, Raised, Trip, TripFile};

use super::lock;

const MOST_PER_DEVICE: usize = 10;
const MOST_TRIPS: usize = 1000;
const MOST_MEMORY_BYTES: usize = 2 << 20;
const MOST_FILE_BYTES: usize = 64 << 20;

/// How much of a bound one trip takes.
type Size<'a> = &'a dyn Fn(&Trip) -> usize;
type OnTrip = Box<dyn Fn() + Send>;

#[derive(Default)]
pub struct Trips {
    /// Oldest first.
    list: Mutex<Vec<Arc<Trip>>>,
    on_trip: Mutex<Option<OnTrip>>,
}

impl Trips {
    /// `on_trip` is called by a bus, so it must not wait.
    pub fn notify(&self, on_trip: impl Fn() + Send + 'static) {
        *lock(&self.on_trip) = Some(Box::new(on_trip));
    }

    pub fn add(&self, trip: Arc<Trip>) {
        lock(&self.list).push(trip.clone());
        self.keep_to_bounds(&trip.device);
        if let Some(on_trip) = &*lock(&self.on_trip) {
            on_trip();
        }
    }

    /// Those of earlier runs, oldest first.
    pub fn add_earlier(&self, earlier: Vec<Arc<Trip>>) {
        lock(&self.list).splice(..0, earlier);
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<Arc<Trip>> {
        lock(&self.list).clone()
    }

    pub fn find(&self, device: &str, id: &str) -> Option<Arc<Trip>> {
        let list = lock(&self.list);
        let found = list
            .iter()
            .find(|trip| trip.id == id && trip.device == device);
        found.cloned()
    }

    /// Their directory is no longer used, so only those in memory stay.
    pub fn forget_files(&self) {
        lock(&self.list).retain(|trip| {
            let mut copies = trip.copies();
            copies.file = None;
            copies.memory.is_some()
        });
    }

    /// Call when a record of `device` has begun or grown.
    pub fn keep_to_bounds(&self, device: &str) {
        let mut list = lock(&self.list);
        let of_device = |trip: &Trip| usize::from(trip.device == device);
        let bounds: [(Size, usize); 3] = [
            (&of_device, MOST_PER_DEVICE),
            (&|_| 1, MOST_TRIPS),
            (&Trip::file_bytes, MOST_FILE_BYTES),
        ];
        for (size, limit) in bounds {
            while let Some(index) = next_to_go(&list, device, size, limit) {
                *list.remove(index).copies() = Copies::default();
            }
        }
        while let Some(index) = next_to_go(&list, device, &Trip::memory_bytes, MOST_MEMORY_BYTES) {
            list[index].copies().memory = None;
            if list[index].file_bytes() == 0 {
                list.remove(index);
            }
        }
    }
}

/// While the sizes add up to more than `limit`: the oldest of `device` if it has several, and otherwise
/// the oldest of the device that has the most.
fn next_to_go(list: &[Arc<Trip>], device: &str, size: Size, limit: usize) -> Option<usize> {
    if list.iter().map(|trip| size(trip)).sum::<usize>() <= limit {
        return None;
    }
    let counted = || list.iter().enumerate().filter(|(_, trip)| size(trip) > 0);
    let mut counts = HashMap::<&str, usize>::new();
    for (_, trip) in counted() {
        *counts.entry(&trip.device).or_default() += 1;
    }
    let rank = |(_, trip): &(usize, &Arc<Trip>)| {
        let count = counts.get(&*trip.device).copied().unwrap_or_default();
        std::cmp::Reverse((trip.device == device && count > 1, count))
    };
    counted().min_by_key(rank).map(|(index, _)| index)
}

#[cfg(test)]
mod tests;
