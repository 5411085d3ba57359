//! The daemon: buses on this thread, publishers on another, and signals and systemd between them.

mod assign;
mod fleet;
mod listener;
mod load;
pub mod logging;
pub mod reload_socket;
mod share;
mod systemd;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{oneshot, watch};
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::MissedTickBehavior;

pub use assign::{AssignedBus, assign_buses};
pub use fleet::Fleet;

use crate::config::Config;
use crate::poll::{Assignment, Goal};
use crate::protocol::Observer;
use crate::publish::metrics::{Exposition, OwnMetrics};
use crate::publish::{self, Publication, Publications, http, mqtt};
use crate::source::Problem;
use crate::state::{Keeper, KeptDevice};
use crate::store::Events;
use reload_socket::{ReloadRequests, Verdict};
use systemd::Systemd;

/// How long publishers get to finish.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Options {
    /// What SIGHUP rereads.
    pub config_path: Option<PathBuf>,
    pub observer: Option<Arc<dyn Observer>>,
    /// Called for each device before its bus starts.
    pub give_past: Option<fn(&Assignment, &Events)>,
    /// Called with the address served on, once it is. It may block.
    pub on_ready: Option<Box<dyn FnOnce(SocketAddr) + Send>>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Config(#[from] Problem),
    #[error("cannot listen on {0} ({1}): {advice}", advice = listener::advice(.1))]
    Listen(SocketAddr, io::Error),
    #[error("cannot share bus `{0}` on {1} ({2}): {advice}", advice = listener::advice(.2))]
    Share(String, SocketAddr, io::Error),
    #[error("{0}; stopping, so that nothing looks healthier than it is")]
    Broken(&'static str),
    #[error(transparent)]
    System(#[from] io::Error),
}

/// SIGTERM and Ctrl-C.
pub struct StopSignals([Signal; 2]);

impl StopSignals {
    pub fn new() -> io::Result<Self> {
        Ok(Self([
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ]))
    }

    pub async fn received(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

/// A config that is ready to run.
struct Prepared {
    assigned_buses: Vec<AssignedBus>,
    /// Without its `controls`, which come with the bus tasks.
    publication: Publication,
    state_directory: Option<PathBuf>,
}

impl Prepared {
    fn assignments(&self) -> impl Iterator<Item = &Assignment> {
        self.assigned_buses.iter().flat_map(|bus| &bus.devices)
    }

    /// Gives the new devices what was saved of them. It blocks, but not for ever.
    fn restore_state(&self, keeper: &Keeper) {
        let mut devices = Vec::new();
        for assigned in &self.assigned_buses {
            let port = assigned.bus.settings.port.to_string();
            let kept = |assignment: &Assignment| KeptDevice::new(assignment.clone(), port.clone());
            devices.extend(assigned.devices.iter().map(kept));
        }
        keeper.configure(self.state_directory.clone(), devices);
    }
}

/// All of a config's start that can fail or take long, done before anything running is touched.
fn prepare(
    config: Config,
    running: &[AssignedBus],
    before: Option<&Publication>,
    events: Arc<Events>,
) -> Result<Prepared, Error> {
    let tls = match &config.http.tls {
        Some(files) => Some(http::tls_acceptor(files)?),
        None => None,
    };
    let mqtt = match &config.mqtt {
        Some(settings) => Some(Arc::new(mqtt::Broker::new(settings)?)),
        None => None,
    };
    let address = config.http.listen;
    let running_ports = before.map_or(&[][..], |before| &before.share_ports);
    let mut given_up = share::given_up(&config.buses, running_ports);
    let listener = match before {
        Some(before) if before.http.listen == address => before.listener.clone(),
        _ => {
            given_up.extend(before.map(|before| before.listener.clone()));
            listener::open(address, &given_up).map_err(|error| Error::Listen(address, error))?
        }
    };
    given_up.retain(|old| !Arc::ptr_eq(old, &listener));
    let share_ports = share::ports(&config.buses, running_ports, &given_up)?;
    share::announce(&share_ports, running_ports);
    let own_metrics = match before {
        Some(before) => before.own_metrics.clone(),
        None => Arc::new(OwnMetrics::new().map_err(io::Error::other)?),
    };
    let assigned_buses = assign_buses(&config.buses, running);
    let load_warnings = assigned_buses.iter().flat_map(AssignedBus::warnings);
    for warning in config.warnings.iter().cloned().chain(load_warnings) {
        tracing::warn!("{warning}");
    }
    let mut site = assign::site(&config.buses, &assigned_buses, events);
    site.shares = share_ports.iter().map(|port| port.share.clone()).collect();
    let site = Arc::new(site);
    let exposition = Arc::new(Exposition::new(site.clone()));
    let publication = Publication {
        site,
        exposition,
        own_metrics,
        http: config.http,
        listener,
        tls,
        mqtt,
        share_ports,
        controls: Default::default(),
    };
    Ok(Prepared {
        assigned_buses,
        publication,
        state_directory: config.state_directory,
    })
}

async fn launch(fleet: &mut Fleet, prepared: Prepared) -> Arc<Publication> {
    fleet.apply(prepared.assigned_buses).await;
    Arc::new(Publication {
        controls: fleet.controls(),
        ..prepared.publication
    })
}

/// Starts the publishers' thread; the receiver resolves when it ends.
fn start_publishers(publications: Publications) -> io::Result<oneshot::Receiver<io::Result<()>>> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let (ended, receiver) = oneshot::channel();
    std::thread::Builder::new()
        .name("publish".into())
        .spawn(move || {
            let all = async {
                tokio::try_join!(
                    http::serve(publications.clone()),
                    mqtt::serve(publications.clone()),
                    publish::share::serve(publications),
                )
            };
            ended.send(runtime.block_on(all).map(drop))
        })?;
    Ok(receiver)
}

fn url(publication: &Publication) -> String {
    let scheme = if publication.tls.is_some() {
        "https"
    } else {
        "http"
    };
    let bound = publication.listener.local_addr();
    format!("{scheme}://{}", bound.unwrap_or(publication.http.listen))
}

/// Work for another thread. A file can take for ever, and signals and the watchdog must not wait for it.
fn reread(
    path: PathBuf,
    fleet: &Fleet,
    before: Arc<Publication>,
    keeper: Arc<Keeper>,
) -> impl FnOnce() -> Result<Prepared, Error> + use<> {
    let running = fleet.assigned_buses();
    let events = fleet.events.clone();
    move || {
        let prepared = prepare(Config::load(&path)?, &running, Some(&before), events)?;
        prepared.restore_state(&keeper);
        Ok(prepared)
    }
}

async fn reload(
    prepared: Result<Prepared, Error>,
    fleet: &mut Fleet,
    publications: &watch::Sender<Arc<Publication>>,
    systemd: &Systemd,
) -> Verdict {
    let own_metrics = publications.borrow().own_metrics.clone();
    match prepared {
        Ok(prepared) => {
            let publication = launch(fleet, prepared).await;
            publications.send_replace(publication.clone());
            own_metrics.record_reload(true);
            let buses = publication.site.buses.len();
            let devices = publication.site.devices.len();
            let url = url(&publication);
            tracing::info!(buses, devices, url, "reloaded the config");
            systemd.ready(&format!("listening on {url}"));
            Verdict::Applied
        }
        Err(error) => {
            const FAILED: &str = "reload failed; the old config keeps running";
            own_metrics.record_reload(false);
            tracing::error!(error = error.to_string(), "{FAILED}");
            systemd.ready(FAILED);
            match error {
                Error::Config(problem) => Verdict::BadConfig(problem),
                other => Verdict::Failed(other.to_string()),
            }
        }
    }
}

/// A connection per bus can outgrow the usual soft limit of 1,024.
fn raise_open_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
}

/// Runs until SIGTERM or Ctrl-C.
pub async fn run(config: Config, options: Options) -> Result<(), Error> {
    raise_open_file_limit();
    let mut stop = StopSignals::new()?;
    let mut reloads = ReloadRequests::new()?;
    let mut fleet = Fleet::new(Goal::KeepPolling, options.observer);
    let prepared = prepare(config, &[], None, fleet.events.clone())?;
    let registry = prepared.publication.own_metrics.registry.clone();
    let keeper = Arc::new(Keeper::new(fleet.events.trips.clone(), registry)?);
    prepared.restore_state(&keeper);
    if let Some(give_past) = options.give_past {
        for assignment in prepared.assignments() {
            give_past(assignment, &fleet.events);
        }
    }
    let publication = launch(&mut fleet, prepared).await;
    let address = publication.listener.local_addr()?;
    let status = format!("listening on {}", url(&publication));
    tracing::info!(
        buses = publication.site.buses.len(),
        devices = publication.site.devices.len(),
        "{status}"
    );
    let publications = watch::Sender::new(publication);
    let mut publishers = start_publishers(publications.subscribe())?;
    if options.config_path.is_some() {
        reloads.listen();
    }
    let systemd = Systemd::from_environment();
    systemd.ready(&status);
    if let Some(on_ready) = options.on_ready {
        spawn_blocking(move || on_ready(address));
    }

    let mut checks = tokio::time::interval(systemd.check_interval());
    checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut rereading = JoinSet::new();
    let outcome = loop {
        tokio::select! {
            () = stop.received() => break Ok(()),
            true = fleet.task_ended() => break Err(Error::Broken("a bus task died")),
            _ = &mut publishers => {
                keeper.finish();
                return Err(Error::Broken("the HTTP server, the Modbus server or the MQTT client died"));
            }
            () = reloads.next(), if rereading.is_empty() => {
                let Some(path) = options.config_path.clone() else { break Ok(()) };
                systemd.reloading();
                let before = publications.borrow().clone();
                rereading.spawn_blocking(reread(path, &fleet, before, keeper.clone()));
            }
            Some(prepared) = rereading.join_next() => {
                let prepared = prepared.unwrap_or(Err(Error::Broken("reading the config failed")));
                reloads.answer(&reload(prepared, &mut fleet, &publications, &systemd).await);
            }
            () = systemd.catch_up(), if systemd.is_behind() => {}
            _ = checks.tick() => systemd.check(&publications.borrow().site),
        }
    };
    systemd.stopping();
    tracing::info!("stopping");
    fleet.stop().await;
    drop(publications);
    keeper.finish();
    let _ = tokio::time::timeout(SHUTDOWN_GRACE, publishers).await;
    outcome
}

#[cfg(test)]
mod tests;
