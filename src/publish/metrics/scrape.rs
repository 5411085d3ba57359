//! One scrape: a copy of the values, and the text that is streamed from it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::exposition::{Common, Content, Exposition, Section};
use super::own::OwnMetrics;
use super::site;
use super::text::{Metric, sample};
use crate::store::{Clock, Counts, Device, Family, Finding, Texts, render_labels};

const CHUNK_BYTES: usize = 32 * 1024;

/// One device as it was when the scrape began.
struct Snapshot {
    /// Where its values start among all of them.
    first_value: usize,
    up: bool,
    last_success: Option<f64>,
    counts: Counts,
    texts: Arc<Texts>,
    findings: Arc<[Finding]>,
}

impl Snapshot {
    /// Adds the device's values to `values` if it is up.
    fn take(device: &Device, clock: Clock, values: &mut Vec<f64>) -> Self {
        let state = device.state();
        let first_value = values.len();
        if state.up {
            let readings = state.readings.iter();
            values.extend(readings.map(|reading| reading.value().unwrap_or(f64::NAN)));
        }
        Self {
            first_value,
            up: state.up,
            last_success: state.last_success.map(|at| clock.unix_seconds(at)),
            counts: state.counts,
            texts: state.texts.clone(),
            findings: state.findings.clone(),
        }
    }

    fn write_common(&self, common: Common, device: &Device, name: &str, out: &mut Vec<u8>) {
        let mut line = |labels: &[&str], value| sample(out, name, &device.labels, labels, value);
        match common {
            Common::Info => {
                if self.up
                    && let Some([model, serial, firmware]) = &self.texts.identity
                {
                    let labels = render_labels([
                        ("map", device.settings().map_name.as_str()),
                        ("model", model),
                        ("serial", serial),
                        ("firmware", firmware),
                    ]);
                    line(&[&labels], 1.0);
                }
            }
            Common::Finding | Common::CellFinding => {
                let of_cells = matches!(common, Common::CellFinding);
                for finding in
                    (self.findings.iter()).filter(|found| found.cell.is_some() == of_cells)
                {
                    sample(out, name, &finding_labels(device, finding)[1..], &[], 1.0);
                }
            }
            Common::Up => line(&[], self.up.into()),
            Common::LastSuccess => {
                if let Some(at) = self.last_success {
                    line(&[], at);
                }
            }
            Common::Requests => {
                for (result, count) in self.counts.by_result() {
                    line(&[",result=\"", result, "\""], count as f64);
                }
            }
            Common::Failures => {
                for (cause, count) in self.counts.by_cause() {
                    line(&[",cause=\"", cause, "\""], count as f64);
                }
            }
            Common::Polls => line(&[], self.counts.polls as f64),
            Common::MissedPolls => line(&[], self.counts.missed_polls as f64),
        }
    }

    fn write_family(&self, family: &Family, device: &Device, values: &[f64], out: &mut Vec<u8>) {
        if !self.up {
            return;
        }
        let name = &family.metric;
        let is_text = name.ends_with("_info");
        for (point, labels) in &family.members {
            let value = values[self.first_value + point];
            if value.is_nan() {
                continue;
            }
            if is_text && let Some(text) = self.texts.by_point.get(point) {
                let text = render_labels([("text", text.as_str())]);
                sample(out, name, &device.labels, &[labels, &text], value);
            } else {
                sample(out, name, &device.labels, &[labels], value);
            }
        }
    }
}

fn finding_labels(device: &Device, finding: &Finding) -> String {
    let own = [
        ("finding", finding.diagnosed.kind.name()),
        ("severity", finding.diagnosed.severity.name()),
    ];
    let configured = device.settings().labels.iter();
    let others = configured
        .map(|(name, value)| (name.as_str(), value.as_str()))
        .chain(finding.cell_labels())
        // A config or a map may use these names too, and a name given twice spoils the whole scrape.
        .filter(|(name, _)| own.iter().all(|(taken, _)| name != taken));
    render_labels(
        [("device", device.name())]
            .into_iter()
            .chain(others)
            .chain(own),
    )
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
        let size = site
            .devices
            .iter()
            .map(|device| device.catalog.size())
            .sum();
        let mut values = Vec::with_capacity(size);
        let devices = site
            .devices
            .iter()
            .map(|device| Snapshot::take(device, clock, &mut values))
            .collect();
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
        match section.content {
            Content::Family(family) => {
                let family = &device.catalog.families[family];
                snapshot.write_family(family, device, &self.values, out);
            }
            Content::Common(common) => {
                let name = &self.exposition.metrics[section.metric].name;
                snapshot.write_common(common, device, name, out);
            }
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
                self.section += 1;
                self.device = 0;
                continue;
            };
            let metric = &exposition.metrics[section.metric];
            let start = out.len();
            self.write_device(section, device, &mut out);
            self.device += 1;
            if out.len() > start && self.headed != Some(section.metric) {
                self.headed = Some(section.metric);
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
