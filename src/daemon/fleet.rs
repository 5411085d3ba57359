//! The running bus tasks, and how a new config changes them while leaving the rest alone.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep_until};

use crate::config::{self, BusSettings, Framing, Mode, Port};
use crate::link::Receiver;
use crate::poll::{Assigner, Assignment, BusTask, Control, Goal};
use crate::protocol::Observer;
use crate::store::{Bus, Events, Site};

const QUEUED_COMMANDS: usize = 8;
const LONGEST_FRAME: usize = 320;
const LONGEST_HANDOVER: Duration = Duration::from_secs(10);

/// A bus and its devices.
#[derive(Clone)]
pub struct Crew {
    pub bus: Arc<Bus>,
    pub devices: Vec<Assignment>,
}

/// The crews for a config, reusing each running bus and device that it does not change.
pub fn crews(buses: &[config::Bus], running: &[Crew]) -> Vec<Crew> {
    let mut assigner = Assigner::default();
    running.iter().flat_map(|crew| &crew.devices).for_each(|assignment| assigner.adopt(assignment));
    let running: HashMap<_, _> = running.iter().map(|crew| (&crew.bus.settings.name, crew)).collect();
    let crew = |wanted: &config::Bus| {
        let kept = running.get(&wanted.settings.name).filter(|crew| crew.bus.settings == wanted.settings);
        let known: HashMap<_, _> =
            kept.iter().flat_map(|crew| &crew.devices).map(|known| (known.device.name(), known)).collect();
        let assign = |device: &config::Device| match known.get(device.settings.name.as_str()) {
            Some(&known) if known.device.config.is_same_as(device) => known.clone(),
            _ => assigner.assign(device, &wanted.settings),
        };
        let bus = kept.map_or_else(|| Arc::new(Bus::new(wanted.settings.clone())), |crew| crew.bus.clone());
        Crew { bus, devices: wanted.devices.iter().map(assign).collect() }
    };
    buses.iter().map(crew).collect()
}

/// `crews` are those of `buses`.
pub fn site(buses: &[config::Bus], crews: &[Crew], events: Arc<Events>) -> Site {
    let ranks = buses.iter().flat_map(|bus| &bus.devices).map(|device| device.rank);
    let mut devices: Vec<_> = ranks.zip(crews.iter().flat_map(|crew| &crew.devices)).collect();
    devices.sort_by_key(|(rank, _)| *rank);
    let devices = devices.into_iter().map(|(_, assignment)| assignment.device.clone()).collect();
    Site::new(devices, crews.iter().map(|crew| crew.bus.clone()).collect(), events)
}

/// The serial line that a bus is on, by whatever path it is reached.
fn line_of(settings: &BusSettings) -> Port {
    settings.port.device_node().map_or_else(|| settings.port.clone(), Port::Serial)
}

struct Running {
    crew: Crew,
    control: mpsc::Sender<Control>,
    task: AbortHandle,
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
    /// Until when a stopped bus may still be answered. Its successor would take that reply for its own.
    handovers: Vec<(Port, Instant)>,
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
            handovers: Vec::new(),
        }
    }

    /// Takes the ports from `attach` instead of the system.
    pub fn with_ports(self, attach: impl Fn(Arc<BusSettings>) -> Receiver + 'static) -> Self {
        Self { attach: Box::new(attach), ..self }
    }

    pub fn crews(&self) -> Vec<Crew> {
        self.running.values().map(|running| running.crew.clone()).collect()
    }

    pub fn controls(&self) -> HashMap<String, mpsc::Sender<Control>> {
        self.running.iter().map(|(name, running)| (name.clone(), running.control.clone())).collect()
    }

    /// Starts the buses of a config, and gives their site.
    pub async fn start(&mut self, buses: &[config::Bus]) -> Site {
        let crews = crews(buses, &self.crews());
        let site = site(buses, &crews, self.events.clone());
        self.apply(crews).await;
        site
    }

    pub async fn apply(&mut self, crews: Vec<Crew>) {
        let mut before = std::mem::take(&mut self.running);
        let mut new = Vec::new();
        for crew in crews {
            let name = crew.bus.settings.name.clone();
            if let Some(observer) = &self.observer {
                for config in crew.devices.iter().map(|assignment| &assignment.device.config) {
                    observer.expect(&name, config.settings.unit, &config.map);
                }
            }
            if !before.get(&name).is_some_and(|running| Arc::ptr_eq(&running.crew.bus, &crew.bus)) {
                new.push(crew);
            } else if let Some(running) = before.remove(&name) {
                let devices = |crew: &Crew| {
                    crew.devices
                        .iter()
                        .map(|assignment| Arc::as_ptr(&assignment.device).addr())
                        .collect::<Vec<_>>()
                };
                if devices(&running.crew) != devices(&crew) {
                    let _ = running.control.send(Control::Devices(crew.devices.clone())).await;
                }
                self.running.insert(name, Running { crew, ..running });
            }
        }
        self.handovers.retain(|(_, until)| Instant::now() < *until);
        // A port must be closed before another bus can open it.
        for stopped in before.into_values() {
            stopped.task.abort();
            stopped.control.closed().await;
            let settings = &stopped.crew.bus.settings;
            if settings.mode == Mode::Poll && settings.framing != Framing::Tcp {
                let wait = (settings.timeout + settings.wire_time(LONGEST_FRAME)).min(LONGEST_HANDOVER);
                self.handovers.push((line_of(settings), Instant::now() + wait));
            }
        }
        for crew in new {
            let (sender, control) = mpsc::channel(QUEUED_COMMANDS);
            let (events, observer) = (self.events.clone(), self.observer.clone());
            let task = BusTask {
                bus: crew.bus.clone(),
                devices: crew.devices.clone(),
                events,
                goal: self.goal,
                observer,
                control,
            };
            let line = line_of(&crew.bus.settings);
            let free_at =
                self.handovers.iter().filter(|(used, _)| *used == line).map(|(_, until)| *until).max();
            let receiver = (self.attach)(crew.bus.settings.clone());
            let task = self.tasks.spawn(async move {
                if let Some(free_at) = free_at {
                    sleep_until(free_at).await;
                }
                Box::pin(task.run(receiver)).await;
            });
            self.running.insert(crew.bus.settings.name.clone(), Running { crew, control: sender, task });
        }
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
