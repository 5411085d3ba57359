//! What to ask each device and when, and whether it is up.
//!
//! The decisions take the time as an argument and do no I/O: `bus_schedule` picks a device, its
//! `device_schedule` picks a request from its `adaptive_plan`, and `load` and `lifetime` say how
//! long the answer lasts. One task per bus drives them: `task`, with a `polled_device` for each
//! device, or `listen`, with an `overheard_device`. Both reach the store through a `state_writer`.

mod adaptive_plan;
mod bus_schedule;
pub mod chain_walk;
mod command;
mod device_schedule;
mod error_text;
mod history;
mod lifetime;
mod listen;
mod load;
mod map_fit;
mod measured_period;
mod on_demand;
mod overheard_device;
mod polled_device;
mod saved;
mod signature;
mod state_writer;
mod task;
#[cfg(test)]
mod testing;
mod utilization;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};

pub use command::CommandResult;
pub use device_schedule::Goal;
pub use on_demand::{ClientRead, ReadFailure, RecordingRequest, Unrecorded, find_device};
pub use saved::SavedHistory;

use crate::config::{self, BusSettings, Mode};
use crate::health::{Formulas, Health};
use crate::link::Receiver;
use crate::plan::{Cost, Plan};
use crate::protocol::{Master, Observer, SavedOutstanding, TrafficMonitor};
use crate::store::{Bus, Device, DeviceState, Events, lock};
use history::History;

/// Added to the time by which a task promises its next report. It covers connecting, and a machine
/// that is briefly too busy to run us.
const REPORT_SLACK: Duration = Duration::from_secs(15);

/// A device with what its bus needs to poll it.
#[derive(Clone)]
pub struct Assignment {
    pub device: Arc<Device>,
    pub plan: Arc<Plan>,
    pub formulas: Arc<Formulas>,
    history: Arc<Mutex<History>>,
}

impl Assignment {
    /// Carries on from the same device under an earlier config, with its counters.
    pub fn continuing(self, earlier: &Self) -> Self {
        lock(&earlier.history).copy_to(&self.device);
        Self {
            history: earlier.history.clone(),
            ..self
        }
    }

    /// For giving a device a past before its bus starts.
    pub fn with_health<T>(&self, work: impl FnOnce(&mut Health, &mut DeviceState) -> T) -> T {
        let mut history = lock(&self.history);
        history.revision += 1;
        work(&mut history.health, &mut self.device.state())
    }

    /// It is published from `now` on, instead of any that it continues.
    pub fn take_effect(&self, now: Instant) {
        lock(&self.history).publish_as(&self.device, now);
    }
}

/// Makes assignments, working out each plan and set of formulas once.
#[derive(Default)]
pub struct Assigner {
    formulas: HashMap<u64, Arc<Formulas>>,
    plans: HashMap<(u64, Cost), Arc<Plan>>,
}

impl Assigner {
    /// Lets new devices share with one that is already running.
    pub fn adopt(&mut self, running: &Assignment) {
        let fingerprint = running.device.config.map.fingerprint;
        self.formulas.insert(fingerprint, running.formulas.clone());
        self.plans.insert(
            (fingerprint, running.plan.cost.clone()),
            running.plan.clone(),
        );
    }

    pub fn assign(&mut self, config: &config::Device, bus: &BusSettings) -> Assignment {
        let fingerprint = config.map.fingerprint;
        let cost = Cost::on(bus, &config.settings.protocol);
        let formulas = self
            .formulas
            .entry(fingerprint)
            .or_insert_with(|| Arc::new(Formulas::new(config.map.clone())))
            .clone();
        let map = formulas.catalog.map.clone();
        let plan = self
            .plans
            .entry((fingerprint, cost.clone()))
            .or_insert_with(|| Arc::new(Plan::new(&map, cost)))
            .clone();
        let device = Device::new(
            config::Device {
                map,
                ..config.clone()
            },
            &bus.name,
            formulas.catalog.clone(),
        );
        let device = Arc::new(device);
        let history = Arc::new(Mutex::new(History::new(device.clone(), formulas.clone())));
        Assignment {
            device,
            plan,
            formulas,
            history,
        }
    }
}

pub enum Control {
    /// The bus's devices from now on. Those that it already has carry on undisturbed.
    Devices(Vec<Assignment>),
    Command {
        device: String,
        command: String,
        result: oneshot::Sender<CommandResult>,
    },
    Read(ClientRead),
    Record(RecordingRequest),
}

/// What the task of one bus is given.
pub struct BusTask {
    pub bus: Arc<Bus>,
    pub devices: Vec<Assignment>,
    pub events: Arc<Events>,
    pub goal: Goal,
    pub observer: Option<Arc<dyn Observer>>,
    /// The task ends when this closes.
    pub control: mpsc::Receiver<Control>,
}

impl BusTask {
    /// `outstanding` are those of the line that `receiver` is on.
    pub async fn run(self, receiver: Receiver, outstanding: SavedOutstanding) {
        let monitor = TrafficMonitor::new(&self.bus.settings.name, self.observer.clone());
        match self.bus.settings.mode {
            Mode::Poll => {
                self.poll_with(Master::new(receiver, monitor).with_outstanding(outstanding))
                    .await
            }
            Mode::Listen => Box::pin(listen::run(self, receiver, monitor)).await,
        }
    }

    pub async fn poll_with(self, master: Master) {
        task::run(self, master).await;
    }
}

/// Keeps the state of the devices that stay, and makes it for those that are new.
fn carry_over<T>(
    old: Vec<T>,
    device_of: impl Fn(&T) -> &Arc<Device>,
    wanted: &[Assignment],
    mut make: impl FnMut(&Assignment) -> T,
) -> Vec<T> {
    let mut old: HashMap<_, _> = old
        .into_iter()
        .map(|state| (Arc::as_ptr(device_of(&state)), state))
        .collect();
    let kept: Vec<_> = wanted
        .iter()
        .map(|assignment| old.remove(&Arc::as_ptr(&assignment.device)))
        .collect();
    // Those that go leave what their successors take over.
    drop(old);
    kept.into_iter()
        .zip(wanted)
        .map(|(state, assignment)| state.unwrap_or_else(|| make(assignment)))
        .collect()
}
