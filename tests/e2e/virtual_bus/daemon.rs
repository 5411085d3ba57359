//! A fleet whose ports lead to virtual lines.

use std::collections::HashMap;
use std::time::Instant;

use cellbus::config::Config;
use cellbus::daemon::Fleet;
use cellbus::link::now;
use cellbus::poll::{Control, Goal};
use cellbus::store::Site;
use tempfile::TempDir;
use tokio::sync::mpsc;

use super::line::Line;
use super::port::Port;

pub struct Daemon {
    pub site: Site,
    /// In the order of the buses.
    pub ports: Vec<Port>,
    pub started: Instant,
    fleet: Fleet,
    folder: TempDir,
}

fn load(folder: &TempDir, config: &str) -> Config {
    let path = folder.path().join("config.toml");
    std::fs::write(&path, config).unwrap();
    Config::load(&path).unwrap_or_else(|problem| panic!("{problem}"))
}

impl Daemon {
    /// `maps` are file names with their texts.
    pub async fn start(config: &str, maps: &[(&str, &str)], random: &mut fastrand::Rng) -> Self {
        let folder = tempfile::tempdir().unwrap();
        maps.iter()
            .for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        let buses = load(&folder, config).buses;
        let ports: Vec<_> = buses
            .iter()
            .map(|bus| Port::open(Line::new(bus, random.fork())))
            .collect();
        let by_name: HashMap<_, _> = buses
            .iter()
            .map(|bus| bus.settings.name.clone())
            .zip(ports.clone())
            .collect();
        let mut fleet = Fleet::new(Goal::KeepPolling, None)
            .with_ports(move |settings| by_name[&settings.name].receiver(settings));
        Self {
            site: fleet.start(&buses).await,
            ports,
            started: now(),
            fleet,
            folder,
        }
    }

    pub fn control(&self, bus: &str) -> mpsc::Sender<Control> {
        self.fleet.controls().remove(bus).unwrap()
    }

    pub async fn reload(&mut self, config: &str) {
        self.site = self.fleet.start(&load(&self.folder, config).buses).await;
    }
}
