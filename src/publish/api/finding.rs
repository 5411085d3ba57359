//! The diagnosis's findings as JSON.

use std::cmp::Reverse;

use serde::Serialize;
use utoipa::ToSchema;

use super::device::Labels;
use crate::store::{self, Clock, Site};

#[derive(Debug, Serialize, ToSchema)]
pub struct Finding {
    pub device: String,
    /// `self_discharge`, `high_resistance`, `low_capacity`, `thermal_event`, `sensor_stuck`,
    /// `sensor_disconnected`, or `too_little_data` while it cannot tell.
    pub finding: &'static str,
    /// Counts from 1; null for the whole pack.
    pub cell: Option<u32>,
    /// All the labels of its cell.
    pub labels: Labels,
    /// `info`, `warning` or `critical`.
    pub severity: &'static str,
    /// When it was first raised.
    #[schema(format = DateTime)]
    pub time: String,
    /// The evidence and what to do, in plain sentences.
    pub detail: String,
}

pub fn cell_labels(finding: &store::Finding) -> Labels {
    let owned = |(name, value): (&str, &str)| (name.to_owned(), value.to_owned());
    finding.cell_labels().map(owned).collect()
}

impl Finding {
    pub fn new(device: &str, finding: &store::Finding, clock: Clock) -> Self {
        Self {
            device: device.to_owned(),
            finding: finding.diagnosed.kind.name(),
            cell: finding.cell_number(),
            labels: cell_labels(finding),
            severity: finding.diagnosed.severity.name(),
            time: clock.rfc3339(finding.since),
            detail: finding.detail(),
        }
    }

    /// The worst first.
    pub fn present(site: &Site) -> Vec<Self> {
        let clock = Clock::now();
        let mut present = Vec::new();
        for device in &site.devices {
            let findings = device.state().findings.clone();
            for finding in findings.iter() {
                let json = Self::new(device.name(), finding, clock);
                present.push((finding.diagnosed.severity, json));
            }
        }
        present.sort_by_key(|(severity, _)| Reverse(*severity));
        present.into_iter().map(|(_, json)| json).collect()
    }
}
