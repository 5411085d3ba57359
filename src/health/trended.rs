//! Adds each new reading of the main values to a device's trends.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::take_new;
use crate::store::trends::{MOST_TRENDS, SharedTrends, Trends};
use crate::store::{Catalog, Clock, DeviceState, lock};

pub struct TrendFeed {
    pub trends: SharedTrends,
    /// When each value was last added, so that no reading counts twice.
    added: [Option<Instant>; MOST_TRENDS],
}

impl TrendFeed {
    pub fn new(now: Instant) -> Self {
        Self {
            trends: Arc::new(Mutex::new(Trends::new(now, Clock::now()))),
            added: Default::default(),
        }
    }

    pub fn update(&mut self, catalog: &Catalog, state: &mut DeviceState, now: Instant) {
        let values = std::array::from_fn(|column| {
            let reading = &state.readings[catalog.trended.get(column)?.index];
            take_new(reading, &mut self.added[column])
        });
        if values.iter().any(Option::is_some) {
            lock(&self.trends).add(now, values);
        }
        state.trends = Some(self.trends.clone());
    }
}
