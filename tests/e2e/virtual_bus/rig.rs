//! One bus with its devices, which are named after their units.

use std::sync::{Arc, MutexGuard};

use cellbus::poll::Control;
use cellbus::store::{Device, Quality};
use tokio::sync::mpsc;

use super::TIMEOUT;
use super::daemon::Daemon;
use super::line::Line;
use super::pack::moments;

pub const RTU: &str = "port = 'rtu+tcp://virtual:1'\nbaud = 19200";
pub const TCP: &str = "port = 'tcp://virtual:1'";

pub struct Rig {
    pub devices: Vec<Arc<Device>>,
    daemon: Daemon,
}

impl Rig {
    /// `devices` are their keys besides name, bus and map.
    pub async fn start(map: &str, devices: &str) -> Self {
        Self::start_on(RTU, map, devices).await
    }

    pub async fn start_on(port: &str, map: &str, devices: &str) -> Self {
        let config = format!(
            "[[bus]]\nname = 'b'\ntimeout = '{TIMEOUT:?}'\n{port}\n\
             [[device]]\nname = '{{unit}}'\nbus = 'b'\nmap = 'm.toml'\n{devices}"
        );
        let (map, mut random) = (
            format!("title = 'Test'\n{map}"),
            fastrand::Rng::with_seed(0),
        );
        let daemon = Daemon::start(&config, &[("m.toml", &map)], &mut random).await;
        Self {
            devices: daemon.site.devices.clone(),
            daemon,
        }
    }

    pub fn control(&self) -> mpsc::Sender<Control> {
        self.daemon.control("b")
    }

    pub fn world(&self) -> MutexGuard<'_, Line> {
        self.daemon.ports[0].line()
    }

    /// The qualities of a device's points, in the map's order.
    pub fn qualities(&self, device: usize) -> Vec<Quality> {
        let device = &self.devices[device];
        device.state().readings[..device.config.map.points.len()]
            .iter()
            .map(|reading| reading.quality)
            .collect()
    }

    /// Every published value must be its own register's, sampled within one request of its stated time.
    pub fn assert_values_are_right(&self) {
        for device in &self.devices {
            let (map, pack) = (
                &device.config.map,
                self.world().units[&device.settings().unit].pack(),
            );
            for (point, reading) in map.points.iter().zip(&device.state().readings) {
                let Some((value, at)) = reading.value().zip(reading.at) else {
                    continue;
                };
                let address = map.spans[point.span].read.address;
                let is_right =
                    moments(at - TIMEOUT, at).any(|then| pack.truth(address, then) == Some(value));
                assert!(
                    is_right,
                    "unit {}, address {address}: {value}",
                    device.name()
                );
            }
        }
    }
}
