//! Says on standard error where the readings from a user's map cannot be right.

use std::collections::{HashMap, HashSet};
use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex};

use super::screen::OutputMode;
use crate::cli::{Failure, tell};
use crate::config::{Bus, is_map_file};
use crate::plausibility::{Remark, Subject, judge};
use crate::store::{Device, Site, Snapshot, lock};

const LAST_LINE: &str = "note: compare with the device's display or a meter. If the map is right, it might be the \
    battery itself, or a sensor";
/// A load that changes between two requests spoils one poll, and not three in a row.
const POLLS_BEFORE_TELLING: usize = 3;

/// A built-in map is known to be right, so an odd value from it is the battery's.
pub fn choose_devices(buses: &mut [Bus]) {
    for device in buses.iter_mut().flat_map(|bus| &mut bus.devices) {
        device.settings.keeps_snapshot = is_map_file(&device.settings.map_name);
    }
}

fn remarks(device: &Device) -> Vec<Remark> {
    let snapshot = device.state().snapshot.clone();
    snapshot.as_deref().map(judge).unwrap_or_default()
}

fn lines(device: &Device, remarks: &[Remark]) -> Vec<String> {
    let mut lines = Vec::new();
    for remark in remarks {
        let warning = |symptom| format!("warning: {}: {symptom}", device.name());
        lines.extend(remark.symptoms.iter().map(warning));
        lines.extend(remark.advice.iter().map(|advice| format!("  {advice}")));
    }
    lines
}

fn tell_lines(lines: Vec<String>) {
    if !lines.is_empty() {
        lines.iter().for_each(tell);
        tell(LAST_LINE);
    }
}

pub fn tell_all(site: &Site) {
    let all = site.devices.iter();
    tell_lines(
        all.flat_map(|device| lines(device, &remarks(device)))
            .collect(),
    );
}

/// What `--watch` has seen of one device.
#[derive(Default)]
struct Seen {
    latest: Option<Arc<Snapshot>>,
    polls_in_a_row: HashMap<Subject, usize>,
    told: HashSet<Subject>,
}

impl Seen {
    /// The remarks that have now lasted long enough, and are new.
    fn news(&mut self, device: &Device) -> Vec<Remark> {
        let snapshot = device.state().snapshot.clone();
        if snapshot.as_ref().map(Arc::as_ptr) == self.latest.as_ref().map(Arc::as_ptr) {
            return Vec::new();
        }
        self.latest = snapshot;
        let before = std::mem::take(&mut self.polls_in_a_row);
        let mut remarks = self.latest.as_deref().map(judge).unwrap_or_default();
        remarks.retain(|remark| {
            let polls = before.get(&remark.subject).unwrap_or(&0) + 1;
            self.polls_in_a_row.insert(remark.subject, polls);
            polls >= POLLS_BEFORE_TELLING && self.told.insert(remark.subject)
        });
        remarks
    }
}

#[derive(Clone, Copy)]
enum Timing {
    AtOnce,
    /// The next redraw of the terminal would wipe a warning out.
    AtTheEnd,
}

/// For `--watch`: tells each remark once.
#[derive(Clone)]
pub struct Watcher {
    timing: Timing,
    seen: Arc<Mutex<HashMap<String, Seen>>>,
    untold: Arc<Mutex<Vec<String>>>,
}

impl Watcher {
    pub fn new(mode: OutputMode) -> Self {
        let timing = match mode {
            OutputMode::InPlace if io::stderr().is_terminal() => Timing::AtTheEnd,
            _ => Timing::AtOnce,
        };
        Self {
            timing,
            seen: Arc::default(),
            untold: Arc::default(),
        }
    }

    /// On another thread, so that neither a large map nor a full pipe stops the buses.
    pub async fn look_at(&self, site: &Site) -> Result<(), Failure> {
        let (watcher, devices) = (self.clone(), site.devices.clone());
        let looking = tokio::task::spawn_blocking(move || watcher.look(&devices));
        looking.await.map_err(Failure::device)
    }

    fn look(&self, devices: &[Arc<Device>]) {
        let mut seen = lock(&self.seen);
        let mut new = Vec::new();
        for device in devices {
            let news = seen.entry(device.name().into()).or_default().news(device);
            new.extend(lines(device, &news));
        }
        match self.timing {
            Timing::AtOnce => tell_lines(new),
            Timing::AtTheEnd => lock(&self.untold).extend(new),
        }
    }

    pub fn finish(self) {
        tell_lines(std::mem::take(&mut lock(&self.untold)));
    }
}
