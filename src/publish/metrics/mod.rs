//! Prometheus text, written piece by piece from a copy of the values and labels rendered beforehand.

mod own;
mod site;
mod text;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

pub use own::OwnMetrics;

use super::clock::Clock;
use crate::map::Series;
use crate::protocol::{CAUSES, RESULTS};
use crate::store::{Counts, Device, Site, Texts, render_labels};
use text::{Metric, sample};

const CHUNK_BYTES: usize = 32 * 1024;

/// The metrics that every device has, whatever its map.
#[derive(Clone, Copy)]
enum Common {
    Info,
    Up,
    LastSuccess,
    Requests,
    Failures,
    Polls,
    MissedPolls,
}

const COMMON: [(Common, &str, &str); 7] = [
    (
        Common::Info,
        "battery_info",
        "The device's map and identity.",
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
enum Content {
    /// An index into the families of the devices' catalog.
    Family(usize),
    Common(Common),
}

/// The lines that some devices add to one metric.
struct Section {
    metric: usize,
    devices: Arc<[usize]>,
    content: Content,
}

/// The order in which a site's series are written: the format wants each metric's lines together.
pub struct Exposition {
    site: Arc<Site>,
    metrics: Vec<Metric>,
    sections: Vec<Section>,
}

fn help(series: &Series, is_derived: bool) -> String {
    match &series.description {
        Some(about) if is_derived => format!("{about}."),
        _ => format!("The device's {}.", series.name.replace('_', " ")),
    }
}

impl Exposition {
    pub fn new(site: Arc<Site>) -> Self {
        let mut groups = Vec::<Vec<usize>>::new();
        let mut group_of = HashMap::new();
        for (index, device) in site.devices.iter().enumerate() {
            let group = *group_of
                .entry(Arc::as_ptr(&device.catalog))
                .or_insert(groups.len());
            groups.resize_with(groups.len().max(group + 1), Vec::new);
            groups[group].push(index);
        }
        let mut by_name: BTreeMap<&str, (String, Vec<_>)> = BTreeMap::new();
        for group in groups.into_iter().map(Arc::<[usize]>::from) {
            let catalog = &site.devices[group[0]].catalog;
            for (index, family) in catalog.families.iter().enumerate() {
                let first = family.members[0].0;
                let about = || {
                    catalog
                        .series(first)
                        .map(|series| help(series, catalog.is_derived(first)))
                        .unwrap_or_default()
                };
                by_name
                    .entry(&family.metric)
                    .or_insert_with(|| (about(), Vec::new()))
                    .1
                    .push((group.clone(), Content::Family(index)));
            }
        }
        let everyone: Arc<[usize]> = (0..site.devices.len()).collect();
        for (common, name, about) in COMMON {
            by_name.insert(
                name,
                (
                    about.into(),
                    vec![(everyone.clone(), Content::Common(common))],
                ),
            );
        }
        let mut metrics = Vec::new();
        let mut sections = Vec::new();
        for (name, (about, parts)) in by_name {
            sections.extend(parts.into_iter().map(|(devices, content)| Section {
                metric: metrics.len(),
                devices,
                content,
            }));
            metrics.push(Metric::new(name, &about));
        }
        Self {
            site,
            metrics,
            sections,
        }
    }
}

/// One device as it was when the scrape began.
struct Snapshot {
    /// Where its values start among all of them.
    first_value: usize,
    up: bool,
    last_success: Option<f64>,
    counts: Counts,
    texts: Arc<Texts>,
}

/// The text of one scrape, in chunks. It holds no lock, however slowly it is read.
pub struct Scrape {
    exposition: Arc<Exposition>,
    devices: Vec<Snapshot>,
    /// NaN where there is nothing to publish.
    values: Vec<f64>,
    /// The lines of buses and banks, by metric; a user's map may have a metric of the same name.
    others: BTreeMap<String, (Metric, Vec<u8>)>,
    ending: Vec<u8>,
    section: usize,
    device: usize,
    /// The metric whose heading was written last.
    headed: Option<usize>,
}

impl Scrape {
    pub fn new(exposition: Arc<Exposition>, own: &OwnMetrics) -> Self {
        let site = &exposition.site;
        let clock = Clock::now();
        let mut values = Vec::with_capacity(
            site.devices
                .iter()
                .map(|device| device.catalog.size())
                .sum(),
        );
        let snapshot = |device: &Arc<Device>| {
            let state = device.state();
            let first_value = values.len();
            if state.up {
                values.extend(
                    state
                        .readings
                        .iter()
                        .map(|reading| reading.value().unwrap_or(f64::NAN)),
                );
            }
            let last_success = state.last_success.map(|at| clock.unix_seconds(at));
            Snapshot {
                first_value,
                up: state.up,
                last_success,
                counts: state.counts,
                texts: state.texts.clone(),
            }
        };
        let devices = site.devices.iter().map(snapshot).collect();
        let others = site::lines(site);
        Self {
            exposition,
            devices,
            values,
            others,
            ending: own.encode(),
            section: 0,
            device: 0,
            headed: None,
        }
    }

    fn write_device(&self, section: &Section, index: usize, out: &mut Vec<u8>) {
        let device = &self.exposition.site.devices[index];
        let snapshot = &self.devices[index];
        let name = &self.exposition.metrics[section.metric].name;
        let mut line =
            |labels: &[&str], value: f64| sample(out, name, &device.labels, labels, value);
        let counts = &snapshot.counts;
        match section.content {
            Content::Family(family) if snapshot.up => {
                let is_text = name.ends_with("_info");
                for (point, labels) in &device.catalog.families[family].members {
                    let value = self.values[snapshot.first_value + point];
                    match is_text
                        .then(|| snapshot.texts.by_point.get(point))
                        .flatten()
                    {
                        _ if value.is_nan() => {}
                        Some(text) => {
                            line(&[labels, &render_labels([("text", text.as_str())])], value)
                        }
                        None => line(&[labels], value),
                    }
                }
            }
            Content::Common(Common::Info) if snapshot.up => {
                if let Some([model, serial, firmware]) = &snapshot.texts.identity {
                    let labels = [
                        ("map", &device.settings().map_name),
                        ("model", model),
                        ("serial", serial),
                        ("firmware", firmware),
                    ];
                    line(
                        &[&render_labels(
                            labels.map(|(name, value)| (name, value.as_str())),
                        )],
                        1.0,
                    );
                }
            }
            Content::Family(_) | Content::Common(Common::Info) => {}
            Content::Common(Common::Up) => line(&[], snapshot.up.into()),
            Content::Common(Common::LastSuccess) => snapshot
                .last_success
                .into_iter()
                .for_each(|at| line(&[], at)),
            Content::Common(Common::Requests) => {
                let mut totals = [counts.ok, 0, 0, 0, 0, 0];
                for ((_, result), count) in CAUSES.iter().zip(counts.failed) {
                    totals[*result] += count;
                }
                for (result, total) in RESULTS.iter().zip(totals) {
                    line(&[",result=\"", result, "\""], total as f64);
                }
            }
            Content::Common(Common::Failures) => {
                let seen = CAUSES
                    .iter()
                    .zip(counts.failed)
                    .filter(|(_, count)| *count > 0);
                for ((cause, _), count) in seen {
                    line(&[",cause=\"", cause, "\""], count as f64);
                }
            }
            Content::Common(Common::Polls) => line(&[], counts.polls as f64),
            Content::Common(Common::MissedPolls) => line(&[], counts.missed_polls as f64),
        }
    }
}

impl Iterator for Scrape {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        let exposition = self.exposition.clone();
        let mut out = Vec::with_capacity(CHUNK_BYTES * 5 / 4);
        while let Some(section) = exposition.sections.get(self.section) {
            if out.len() >= CHUNK_BYTES {
                return Some(out);
            }
            let Some(&device) = section.devices.get(self.device) else {
                self.section = self.section + 1;
                self.device = 0;
                continue;
            };
            let metric = &exposition.metrics[section.metric];
            let start = out.len();
            self.write_device(section, device, &mut out);
            self.device += 1;
            if out.len() > start && self.headed.replace(section.metric) != Some(section.metric) {
                let others = self
                    .others
                    .remove(&metric.name)
                    .map(|(_, lines)| lines)
                    .unwrap_or_default();
                out.splice(start..start, metric.heading.bytes().chain(others));
            }
        }
        for (metric, lines) in std::mem::take(&mut self.others).into_values() {
            out.extend(metric.heading.bytes().chain(lines));
        }
        out.append(&mut self.ending);
        (!out.is_empty()).then_some(out)
    }
}
