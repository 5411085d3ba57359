//! A device's last day as JSON.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::link::now;
use crate::store::trends::{self, Means, STEP};
use crate::store::{Clock, Device, lock};

#[derive(Debug, Serialize, ToSchema)]
pub struct Trends {
    pub step_seconds: u64,
    /// When the first step began.
    #[schema(format = DateTime)]
    pub start: String,
    /// By the names of the device's `summary`: the mean of each step, oldest first, and null where
    /// there was no reading. The last step is not over yet.
    pub values: BTreeMap<String, Vec<Option<f32>>>,
}

impl Trends {
    pub fn new(device: &Device) -> Self {
        let (now, clock) = (now(), Clock::now());
        let shared = device.state().trends.clone();
        let day = match shared {
            Some(shared) => lock(&shared).day(now, clock),
            None => trends::Trends::new(now, clock).day(now, clock),
        };
        let mut values = BTreeMap::new();
        for (column, trended) in device.catalog.trended.iter().enumerate() {
            let mean = |means: &Means| Some(means[column]).filter(|mean| mean.is_finite());
            values.insert(trended.name.clone(), day.steps.iter().map(mean).collect());
        }
        Self {
            step_seconds: STEP.as_secs(),
            start: clock.rfc3339(day.start),
            values,
        }
    }
}
