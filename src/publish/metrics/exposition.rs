//! The order of a site's metrics, worked out once for each config.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::text::Metric;
use crate::store::{Catalog, Family, Site};

/// The metrics that every device has, whatever its map.
#[derive(Clone, Copy)]
pub(super) enum Common {
    Info,
    Finding,
    CellFinding,
    Up,
    LastSuccess,
    Requests,
    Failures,
    Polls,
    MissedPolls,
}

const COMMON: [(Common, &str, &str); 9] = [
    (
        Common::Info,
        "battery_info",
        "The device's map and identity.",
    ),
    (
        Common::Finding,
        "battery_finding",
        "1 while a finding about the whole battery holds.",
    ),
    (
        Common::CellFinding,
        "battery_cell_finding",
        "1 while a finding about a cell holds.",
    ),
    (
        Common::Up,
        "cellbus_device_up",
        "1 while the device answers.",
    ),
    (
        Common::LastSuccess,
        "cellbus_device_last_success_timestamp_seconds",
        "When the device last gave data.",
    ),
    (
        Common::Requests,
        "cellbus_requests_total",
        "Requests by result.",
    ),
    (
        Common::Failures,
        "cellbus_request_failures_total",
        "Failed requests by cause.",
    ),
    (
        Common::Polls,
        "cellbus_polls_total",
        "Polls of the live values.",
    ),
    (
        Common::MissedPolls,
        "cellbus_polls_missed_total",
        "Intervals that passed without a poll because the bus was busy.",
    ),
];

#[derive(Clone, Copy)]
pub(super) enum Content {
    /// An index into the families of the devices' catalog.
    Family(usize),
    Common(Common),
}

/// The lines that some devices add to one metric.
pub(super) struct Section {
    pub metric: usize,
    pub devices: Arc<[usize]>,
    pub content: Content,
}

/// The order in which a site's series are written: the format wants each metric's lines together.
pub struct Exposition {
    pub(super) site: Arc<Site>,
    pub(super) metrics: Vec<Metric>,
    pub(super) sections: Vec<Section>,
}

fn help(catalog: &Catalog, family: &Family) -> String {
    let (first, _) = family.members[0];
    let Some(series) = catalog.series(first) else {
        return String::new();
    };
    match &series.description {
        Some(about) if catalog.is_derived(first) => format!("{about}."),
        _ => format!("The device's {}.", series.name.replace('_', " ")),
    }
}

/// The indices of the devices that share each catalog, in the config's order.
fn devices_by_catalog(site: &Site) -> Vec<Arc<[usize]>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let mut group_of = HashMap::new();
    for (index, device) in site.devices.iter().enumerate() {
        let group = *group_of
            .entry(Arc::as_ptr(&device.catalog))
            .or_insert_with(|| {
                groups.push(Vec::new());
                groups.len() - 1
            });
        groups[group].push(index);
    }
    groups.into_iter().map(Arc::from).collect()
}

impl Exposition {
    pub fn new(site: Arc<Site>) -> Self {
        let mut by_name: BTreeMap<&str, (String, Vec<_>)> = BTreeMap::new();
        for devices in devices_by_catalog(&site) {
            let catalog = &site.devices[devices[0]].catalog;
            for (index, family) in catalog.families.iter().enumerate() {
                let (_, parts) = by_name
                    .entry(&family.metric)
                    .or_insert_with(|| (help(catalog, family), Vec::new()));
                parts.push((devices.clone(), Content::Family(index)));
            }
        }
        let everyone: Arc<[usize]> = (0..site.devices.len()).collect();
        for (common, name, about) in COMMON {
            // A user's map may have a metric of the same name.
            let (_, parts) = by_name
                .entry(name)
                .or_insert_with(|| (about.into(), Vec::new()));
            parts.push((everyone.clone(), Content::Common(common)));
        }
        let mut metrics = Vec::new();
        let mut sections = Vec::new();
        for (metric, (name, (about, parts))) in by_name.into_iter().enumerate() {
            metrics.push(Metric::new(name, &about));
            for (devices, content) in parts {
                sections.push(Section {
                    metric,
                    devices,
                    content,
                });
            }
        }
        Self {
            site,
            metrics,
            sections,
        }
    }
}
