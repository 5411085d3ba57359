//! One read for a client of a shared bus, and which reads a client may make.

use std::time::Instant;

use tokio::sync::oneshot;

use crate::config;
use crate::map::{Limits, Map, Protocol, Read, Table};
use crate::poll::bus_schedule::WantedRead;
use crate::poll::polled_device::PolledDevice;
use crate::protocol::Failure;

/// Why a client gets no data.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ReadFailure {
    /// The bus has no Modbus device with that unit id.
    NoSuchUnit,
    /// It asks for nothing, or for more than a reply can hold.
    BadCount,
    /// It touches a `never_read` range, or runs past the last address.
    ForbiddenAddress,
    /// Its turn did not come in time, or the device is being spared after other reads timed out.
    Busy,
    /// A late reply could pass for its own, and there is no other way to ask.
    InDoubt,
    Device(Failure),
}

impl From<Failure> for ReadFailure {
    fn from(failure: Failure) -> Self {
        Self::Device(failure)
    }
}

pub struct ClientRead {
    pub unit: u8,
    /// With the addresses of the wire.
    pub read: Read,
    /// Gets the data, with a byte for each coil. Nothing is sent once its receiver is gone.
    pub result: oneshot::Sender<Result<Vec<u8>, ReadFailure>>,
}

impl ClientRead {
    /// Checked at the last moment too, since a reload may have changed the devices while it waited.
    pub(super) fn wanted(
        &self,
        devices: &[PolledDevice],
        now: Instant,
    ) -> Result<WantedRead, ReadFailure> {
        if self.result.is_closed() {
            return Err(ReadFailure::Busy);
        }
        let configs = devices.iter().map(|device| &device.writer.device.config);
        let device = find_device(configs, self.unit, self.read)?;
        devices[device].admit_client(self.read, now)?;
        Ok(WantedRead {
            device,
            read: self.read,
        })
    }

    pub(super) fn answer(self, outcome: Result<Vec<u8>, ReadFailure>) {
        let _ = self.result.send(outcome);
    }
}

/// Which of a bus's devices the read is for, if a client may make it. Several maps can describe one unit, and
/// each of them has a say.
pub fn find_device<'a>(
    devices: impl Iterator<Item = &'a config::Device> + Clone,
    unit: u8,
    read: Read,
) -> Result<usize, ReadFailure> {
    let is_meant = |device: &config::Device| {
        device.settings.unit == unit && device.settings.protocol == Protocol::Modbus
    };
    let index = devices
        .clone()
        .position(is_meant)
        .ok_or(ReadFailure::NoSuchUnit)?;
    let Limits {
        registers, bits, ..
    } = Limits::MODBUS;
    let most = if read.table.has_bits() {
        bits
    } else {
        registers
    };
    if !(1..=most).contains(&read.count) {
        return Err(ReadFailure::BadCount);
    }
    let mut on_unit = devices.filter(|device| device.settings.unit == unit);
    if on_unit.any(|device| !device.map.may_read(read) || may_show_secret(&device.map, read)) {
        return Err(ReadFailure::ForbiddenAddress);
    }
    Ok(index)
}

/// Many devices serve one memory as both holding and input registers.
fn may_show_secret(map: &Map, read: Read) -> bool {
    let addresses = || u32::from(read.address)..map.end_of(read);
    let mut secrets = map.never_read.iter().filter(|range| range.secret);
    read.table.has_registers()
        && secrets.any(|secret| {
            secret.overlaps(Table::Holding, addresses())
                || secret.overlaps(Table::Input, addresses())
        })
}
