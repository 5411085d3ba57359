//! The running bus tasks, and how a new config changes them while leaving the rest alone.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::task::{AbortHandle, JoinSet};

use crate::config::{self, BusSettings, Port};
use crate::link::{Receiver, now};
use crate::poll::{Assigner, Assignment, BusTask, Control, Goal};
use crate::protocol::{Observer, SavedOutstanding};
use crate::store::{Bus, Events, Site};

const QUEUED_COMMANDS: usize = 8;

/// A bus and its devices.
#[derive(Clone)]
pub struct AssignedBus {
    pub bus: Arc<Bus>,
    pub devices: Vec<Assignment>,
}

/// What makes a device the same one after a reload, whatever its other settings.
fn seat_of(device: &config::Device, bus: &BusSettings) -> (String, String, u8, String) {
    let settings = &device.settings;
    (
        settings.name.clone(),
        bus.port.to_string(),
        settings.unit,
        settings.map_name.clone(),
    )
}

/// The buses of a config with their devices, reusing each running bus and device that it does not change.
pub fn assign_buses(buses: &[config::Bus], running: &[AssignedBus]) -> Vec<AssignedBus> {
    let mut assigner = Assigner::default();
    for assignment in running.iter().flat_map(|assigned| &assigned.devices) {
        assigner.adopt(assignment);
    }
    let earlier: HashMap<_, _> = running
        .iter()
        .flat_map(|assigned| {
            assigned
                .devices
                .iter()
                .map(|known| (seat_of(&known.device.config, &assigned.bus.settings), known))
        })
        .collect();
    let running: HashMap<_, _> = running
        .iter()
        .map(|assigned| (&assigned.bus.settings.name, assigned))
        .collect();
    let assigned = |wanted: &config::Bus| {
        let kept = running
            .get(&wanted.settings.name)
            .filter(|assigned| assigned.bus.settings == wanted.settings);
        let known: HashMap<_, _> = kept
            .iter()
            .flat_map(|assigned| &assigned.devices)
            .map(|known| (known.device.name(), known))
            .collect();
        let assign = |device: &config::Device| match known.get(device.settings.name.as_str()) {
            Some(&known) if known.device.config.is_same_as(device) => known.clone(),
            _ => {
                let new = assigner.assign(device, &wanted.settings);
                match earlier.get(&seat_of(device, &wanted.settings)) {
                    Some(earlier) => new.continuing(earlier),
                    None => new,
                }
            }
        };
        let bus = kept.map_or_else(
            || Arc::new(Bus::new(wanted.settings.clone())),
            |assigned| assigned.bus.clone(),
        );
        AssignedBus {
            bus,
            devices: wanted.devices.iter().map(assign).collect(),
        }
    };
    buses.iter().map(assigned).collect()
}

/// `assigned_buses` are those of `buses`.
pub fn site(buses: &[config::Bus], assigned_buses: &[AssignedBus], events: Arc<Events>) -> Site {
    let ranks = buses
        .iter()
        .flat_map(|bus| &bus.devices)
        .map(|device| device.rank);
    let mut devices: Vec<_> = ranks
        .zip(assigned_buses.iter().flat_map(|assigned| &assigned.devices))
        .collect();
    devices.sort_by_key(|(rank, _)| *rank);
    let devices = devices
        .into_iter()
        .map(|(_, assignment)| assignment.device.clone())
        .collect();
    Site::new(
        devices,
        assigned_buses
            .iter()
            .map(|assigned| assigned.bus.clone())
            .collect(),
        events,
    )
}

/// The line that a port is on, by whatever path it is reached.
async fn line_of(port: &Port) -> Port {
    if !port.is_serial() {
        return port.clone();
    }
    // Following a path can block.
    let path = port.clone();
    let node = tokio::task::spawn_blocking(move || path.device_node()).await;
    node.ok()
        .flatten()
        .map_or_else(|| port.clone(), Port::Serial)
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

/// Gives a bus its port.
type Attach = Box<dyn Fn(Arc<BusSettings>) -> Receiver>;

pub struct Fleet {
    pub events: Arc<Events>,
    attach: Attach,
    goal: Goal,
    observer: Option<Arc<dyn Observer>>,
    running: HashMap<String, Running>,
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
            running: HashMap::new(),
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
            let name = assigned.bus.settings.name.clone();
            for assignment in &assigned.devices {
                assignment.take_effect(now());
            }
            if let Some(observer) = &self.observer {
                for config in assigned
                    .devices
                    .iter()
                    .map(|assignment| &assignment.device.config)
                {
                    observer.expect(&name, config.settings.unit, &config.map);
                }
            }
            if !before
                .get(&name)
                .is_some_and(|running| Arc::ptr_eq(&running.assigned.bus, &assigned.bus))
            {
                new.push(assigned);
            } else if let Some(running) = before.remove(&name) {
                let devices = |assigned: &AssignedBus| {
                    assigned
                        .devices
                        .iter()
                        .map(|assignment| Arc::as_ptr(&assignment.device).addr())
                        .collect::<Vec<_>>()
                };
                if devices(&running.assigned) != devices(&assigned) {
                    hand_over(&running.control, Control::Devices(assigned.devices.clone()));
                }
                self.running.insert(
                    name,
                    Running {
                        assigned,
                        ..running
                    },
                );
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
