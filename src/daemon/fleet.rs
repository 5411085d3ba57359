//! The running bus tasks, and how a new config changes them while leaving the rest alone.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::task::{AbortHandle, JoinSet};

use super::assign::{AssignedBus, assign_buses, site};
use crate::config::{self, BusSettings, Port};
use crate::link::{Receiver, now};
use crate::poll::{BusTask, Control, Goal};
use crate::protocol::{Observer, SavedOutstanding};
use crate::store::{Events, Site};

const QUEUED_COMMANDS: usize = 8;

/// The line that a port is on, by whatever path it is reached.
async fn line_of(port: &Port) -> Port {
    if !port.is_serial() {
        return port.clone();
    }
    // Following a path can block.
    let path = port.clone();
    match tokio::task::spawn_blocking(move || path.device_node()).await {
        Ok(Some(node)) => Port::Serial(node),
        _ => port.clone(),
    }
}

/// A bus whose queue is full of commands must not hold up the others, so the message then waits by itself.
fn hand_over(control: &mpsc::Sender<Control>, message: Control) {
    if let Err(TrySendError::Full(message)) = control.try_send(message) {
        let control = control.clone();
        tokio::spawn(async move { control.send(message).await.is_ok() });
    }
}

struct Running {
    assigned: AssignedBus,
    control: mpsc::Sender<Control>,
    task: AbortHandle,
    line: Port,
    outstanding: SavedOutstanding,
}

impl Running {
    /// Tells the task only if its devices have changed.
    fn reassign(&mut self, assigned: AssignedBus) {
        if !self.assigned.has_same_devices(&assigned) {
            hand_over(&self.control, Control::Devices(assigned.devices.clone()));
        }
        self.assigned = assigned;
    }
}

/// Gives a bus its port.
type Attach = Box<dyn Fn(Arc<BusSettings>) -> Receiver>;

pub struct Fleet {
    pub events: Arc<Events>,
    attach: Attach,
    goal: Goal,
    observer: Option<Arc<dyn Observer>>,
    /// In order, so that a reload always takes the same course.
    running: BTreeMap<String, Running>,
    tasks: JoinSet<()>,
    /// The replies still owed to buses that have stopped. A successor would take them for its own.
    outstanding: Vec<(Port, SavedOutstanding)>,
}

impl Fleet {
    pub fn new(goal: Goal, observer: Option<Arc<dyn Observer>>) -> Self {
        Self {
            events: Arc::default(),
            attach: Box::new(Receiver::new),
            goal,
            observer,
            running: BTreeMap::new(),
            tasks: JoinSet::new(),
            outstanding: Vec::new(),
        }
    }

    /// Takes the ports from `attach` instead of the system.
    pub fn with_ports(self, attach: impl Fn(Arc<BusSettings>) -> Receiver + 'static) -> Self {
        Self {
            attach: Box::new(attach),
            ..self
        }
    }

    pub fn assigned_buses(&self) -> Vec<AssignedBus> {
        self.running
            .values()
            .map(|running| running.assigned.clone())
            .collect()
    }

    pub fn controls(&self) -> HashMap<String, mpsc::Sender<Control>> {
        self.running
            .iter()
            .map(|(name, running)| (name.clone(), running.control.clone()))
            .collect()
    }

    /// Starts the buses of a config, and gives their site.
    pub async fn start(&mut self, buses: &[config::Bus]) -> Site {
        let assigned_buses = assign_buses(buses, &self.assigned_buses());
        let site = site(buses, &assigned_buses, self.events.clone());
        self.apply(assigned_buses).await;
        site
    }

    pub async fn apply(&mut self, assigned_buses: Vec<AssignedBus>) {
        let mut before = std::mem::take(&mut self.running);
        let mut new = Vec::new();
        for assigned in assigned_buses {
            self.take_effect(&assigned);
            let name = assigned.bus.settings.name.clone();
            match before.entry(name) {
                Entry::Occupied(kept) if Arc::ptr_eq(&kept.get().assigned.bus, &assigned.bus) => {
                    let (name, mut running) = kept.remove_entry();
                    running.reassign(assigned);
                    self.running.insert(name, running);
                }
                _ => new.push(assigned),
            }
        }
        // A port must be closed before another bus can open it.
        for stopped in before.into_values() {
            stopped.task.abort();
            stopped.control.closed().await;
            self.outstanding.push((stopped.line, stopped.outstanding));
        }
        for assigned in new {
            self.spawn(assigned).await;
        }
        self.outstanding
            .retain(|(_, outstanding)| outstanding.are_outstanding(now()));
    }

    fn take_effect(&self, assigned: &AssignedBus) {
        for assignment in &assigned.devices {
            assignment.take_effect(now());
            if let Some(observer) = &self.observer {
                let config = &assignment.device.config;
                observer.expect(
                    &assigned.bus.settings.name,
                    config.settings.unit,
                    &config.map,
                );
            }
        }
    }

    async fn spawn(&mut self, assigned: AssignedBus) {
        let line = line_of(&assigned.bus.settings.port).await;
        let inherited = self.outstanding.iter().position(|(used, _)| *used == line);
        let outstanding = inherited
            .map(|index| self.outstanding.swap_remove(index).1)
            .unwrap_or_default();
        let (sender, control) = mpsc::channel(QUEUED_COMMANDS);
        let task = BusTask {
            bus: assigned.bus.clone(),
            devices: assigned.devices.clone(),
            events: self.events.clone(),
            goal: self.goal,
            observer: self.observer.clone(),
            control,
        };
        let receiver = (self.attach)(assigned.bus.settings.clone());
        let task = self
            .tasks
            .spawn(Box::pin(task.run(receiver, outstanding.clone())));
        let name = assigned.bus.settings.name.clone();
        self.running.insert(
            name,
            Running {
                assigned,
                control: sender,
                task,
                line,
                outstanding,
            },
        );
    }

    /// Waits for a task to end without having been stopped, and says whether one did. Safe to cancel.
    pub async fn task_ended(&mut self) -> bool {
        while let Some(outcome) = self.tasks.join_next().await {
            if !outcome.is_err_and(|error| error.is_cancelled()) {
                return true;
            }
        }
        false
    }

    /// Waits for every task to reach its goal.
    pub async fn finish(&mut self) {
        while self.task_ended().await {}
    }

    /// Closes every port.
    pub async fn stop(&mut self) {
        self.tasks.shutdown().await;
    }
}
