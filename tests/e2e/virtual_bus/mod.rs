//! The real bus task, planner and framing on a virtual clock, against a line that misbehaves.

mod line;
mod schedule;
mod storm;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use cellbus::config::Config;
use cellbus::daemon::crews;
use cellbus::link::{LinkError, Receiver, Stream, now};
use cellbus::poll::{BusTask, Control, Goal};
use cellbus::protocol::{Master, Witness};
use cellbus::store::{Device, Quality};
use line::World;
use tokio::sync::mpsc;

const TIMEOUT: Duration = Duration::from_millis(200);

/// One bus with its devices, which are named after their units.
struct Rig {
    world: Arc<Mutex<World>>,
    devices: Vec<Arc<Device>>,
    _control: mpsc::Sender<Control>,
}

struct Setup<'a> {
    /// The bus's keys besides its name and timeout.
    bus: &'a str,
    map: &'a str,
    /// The devices' keys besides name, bus and map.
    devices: &'a str,
    seed: u64,
    resynchronises: bool,
}

impl Rig {
    fn start(setup: &Setup) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let Setup { bus, devices, .. } = setup;
        let config = format!(
            "[[bus]]\nname = 'b'\ntimeout = '{TIMEOUT:?}'\n{bus}\n[[device]]\nname = '{{unit}}'\nbus = 'b'\nmap = 'm.toml'\n{devices}"
        );
        std::fs::write(folder.path().join("m.toml"), format!("title = 'Test'\n{}", setup.map)).unwrap();
        std::fs::write(folder.path().join("c.toml"), config).unwrap();
        let config =
            Config::load(&folder.path().join("c.toml")).unwrap_or_else(|problem| panic!("{problem}"));
        let crew = crews(&config.buses, &[]).remove(0);
        let devices: Vec<_> = crew.devices.iter().map(|assignment| assignment.device.clone()).collect();
        let world = Arc::new(Mutex::new(World::new(&crew.bus.settings, devices.clone(), setup.seed)));

        let (connections, accepted) = mpsc::unbounded_channel();
        tokio::spawn(line::run(world.clone(), accepted));
        let dialled = world.clone();
        let receiver = Receiver::with_dial(crew.bus.settings.clone(), move || {
            let (near, far) = tokio::io::duplex(1 << 16);
            let is_plugged =
                now() >= dialled.lock().unwrap().unplugged_until && connections.send(far).is_ok();
            Box::pin(async move {
                if is_plugged {
                    Ok(Box::new(near) as Box<dyn Stream>)
                } else {
                    Err(LinkError::new("unplugged"))
                }
            })
        });
        let master = Master::new(receiver, Witness::new("b", None));
        let master = if setup.resynchronises { master } else { master.without_resynchronisation() };
        let (sender, control) = mpsc::channel(1);
        let task = BusTask {
            bus: crew.bus,
            devices: crew.devices,
            events: Arc::default(),
            goal: Goal::KeepPolling,
            observer: None,
            control,
        };
        tokio::spawn(task.poll_with(master));
        Self { world, devices, _control: sender }
    }

    fn world(&self) -> std::sync::MutexGuard<'_, World> {
        self.world.lock().unwrap()
    }

    /// The qualities of a device's points, in the map's order.
    fn qualities(&self, device: usize) -> Vec<Quality> {
        let device = &self.devices[device];
        device.state().readings[..device.config.map.points.len()]
            .iter()
            .map(|reading| reading.quality)
            .collect()
    }
}

/// Lets virtual time pass.
async fn pass(seconds: f64) {
    tokio::time::sleep(Duration::from_secs_f64(seconds)).await;
}

fn on_virtual_clock<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(future)
}
