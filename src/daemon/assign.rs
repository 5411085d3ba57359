//! Which running buses and devices a new config keeps, and which it replaces.

use std::collections::HashMap;
use std::sync::Arc;

use crate::config::{self, BusSettings};
use crate::poll::{Assigner, Assignment};
use crate::store::{Bus, Events, Site};

/// A bus and its devices.
#[derive(Clone)]
pub struct AssignedBus {
    pub bus: Arc<Bus>,
    pub devices: Vec<Assignment>,
}

impl AssignedBus {
    pub(super) fn has_same_devices(&self, other: &Self) -> bool {
        let device = |assignment: &Assignment| Arc::as_ptr(&assignment.device);
        let own = self.devices.iter().map(device);
        own.eq(other.devices.iter().map(device))
    }
}

/// What makes a device the same one after a reload, whatever its other settings.
#[derive(PartialEq, Eq, Hash)]
struct DeviceKey<'a> {
    name: &'a str,
    port: String,
    unit: u8,
    map_name: &'a str,
}

impl<'a> DeviceKey<'a> {
    fn new(device: &'a config::Device, bus: &BusSettings) -> Self {
        Self {
            name: &device.settings.name,
            port: bus.port.to_string(),
            unit: device.settings.unit,
            map_name: &device.settings.map_name,
        }
    }
}

/// What runs as a new config arrives.
#[derive(Default)]
struct Previous<'a> {
    assigner: Assigner,
    buses: HashMap<&'a str, &'a Arc<Bus>>,
    devices: HashMap<DeviceKey<'a>, &'a Assignment>,
}

impl<'a> Previous<'a> {
    fn new(running: &'a [AssignedBus]) -> Self {
        let mut previous = Self::default();
        for AssignedBus { bus, devices } in running {
            previous.buses.insert(&bus.settings.name, bus);
            for assignment in devices {
                previous.assigner.adopt(assignment);
                let key = DeviceKey::new(&assignment.device.config, &bus.settings);
                previous.devices.insert(key, assignment);
            }
        }
        previous
    }

    fn assign(&mut self, wanted: &'a config::Bus) -> AssignedBus {
        let settings = &wanted.settings;
        let running = self.buses.get(settings.name.as_str());
        let kept = running.filter(|bus| bus.settings == *settings);
        let mut devices = Vec::with_capacity(wanted.devices.len());
        for device in &wanted.devices {
            let is_unchanged = |earlier: &Assignment| {
                kept.is_some()
                    && earlier.device.bus == settings.name
                    && earlier.device.config.is_same_as(device)
            };
            devices.push(match self.devices.get(&DeviceKey::new(device, settings)) {
                Some(&earlier) if is_unchanged(earlier) => earlier.clone(),
                Some(earlier) => self.assigner.assign(device, settings).continuing(earlier),
                None => self.assigner.assign(device, settings),
            });
        }
        let bus = match kept {
            Some(&bus) => bus.clone(),
            None => Arc::new(Bus::new(settings.clone())),
        };
        AssignedBus { bus, devices }
    }
}

/// The buses of a config with their devices, reusing each running bus and device that it does not change.
pub fn assign_buses(buses: &[config::Bus], running: &[AssignedBus]) -> Vec<AssignedBus> {
    let mut previous = Previous::new(running);
    buses.iter().map(|bus| previous.assign(bus)).collect()
}

/// `assigned_buses` are those of `buses`.
pub fn site(buses: &[config::Bus], assigned_buses: &[AssignedBus], events: Arc<Events>) -> Site {
    let mut ranked = Vec::new();
    for (bus, assigned) in buses.iter().zip(assigned_buses) {
        for (device, assignment) in bus.devices.iter().zip(&assigned.devices) {
            ranked.push((device.rank, assignment.device.clone()));
        }
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    let devices = ranked.into_iter().map(|(_, device)| device);
    let buses = assigned_buses.iter().map(|assigned| assigned.bus.clone());
    Site::new(devices.collect(), buses.collect(), events)
}
