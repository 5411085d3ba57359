//! The traffic of a chained bank, whose first pack is the master.

use std::time::Duration;

use super::{Device, Style};
use crate::map::BankStyle;
use crate::protocol::wire::{Dialect, jk, rtu};

/// Spreads the nine frames of two packs at 19200 baud over the recorded cycle of 200 ms.
const UNASKED_PAUSE: Duration = Duration::from_micros(6829);
const FRAME_PAUSE: Duration = Duration::from_millis(20);
const MISSING_PACK_PAUSE: Duration = Duration::from_millis(220);
const HIGHEST_FRAME_UNIT: u8 = 15;

#[derive(Debug, Clone, Copy)]
enum Speaker {
    /// The master asks this unit.
    Master(u8),
    /// The device with this index answers, asked or not.
    Pack(usize),
    /// The turn's bytes are sent as they are.
    Recording,
}

/// One frame of the cycle.
#[derive(Debug)]
pub struct Turn {
    speaker: Speaker,
    request: Vec<u8>,
    /// The silence after it.
    pub pause: Duration,
}

impl Turn {
    pub fn recorded(bytes: Vec<u8>, pause: Duration) -> Self {
        Self {
            speaker: Speaker::Recording,
            request: bytes,
            pause,
        }
    }

    pub fn bytes(&self, devices: &mut [Device], style: Style, now: Duration) -> Vec<u8> {
        match self.speaker {
            Speaker::Recording => self.request.clone(),
            Speaker::Master(unit) => {
                let mut bytes = Vec::new();
                rtu::wrap(unit, &self.request, &mut bytes);
                bytes
            }
            Speaker::Pack(index) => {
                let reply = devices[index].answer(&self.request, style, now);
                reply
                    .map(|reply| reply.wrap(Dialect::Rtu, 0, devices[index].unit))
                    .unwrap_or_default()
            }
        }
    }

    /// The unit that sends it.
    pub fn sender(&self, devices: &[Device]) -> u8 {
        let index = if let Speaker::Pack(index) = self.speaker {
            index
        } else {
            0
        };
        devices.get(index).map_or(0, |device| device.unit)
    }
}

/// One cycle of the bank that these devices make.
pub fn cycle(devices: &[Device]) -> Result<Vec<Turn>, String> {
    let master = devices.first().ok_or("a bank needs a device")?;
    let map = &master.map;
    if devices
        .iter()
        .any(|device| device.map.fingerprint != map.fingerprint)
    {
        return Err("the packs of a bank have one map".into());
    }
    let mut turns = Vec::new();
    let mut add = |speaker, request: &[u8], pause| {
        turns.push(Turn {
            speaker,
            request: request.to_vec(),
            pause,
        })
    };
    match map.simulator.bank {
        None => {
            return Err(
                "the map does not say how its packs talk in a bank: [simulator] has no `bank`"
                    .into(),
            );
        }
        Some(BankStyle::UnaskedReplies) => {
            for (index, device) in devices.iter().enumerate().skip(1).chain([(0, master)]) {
                for read in map
                    .blocks
                    .iter()
                    .filter_map(|block| Some(block.unasked.as_ref()?.read))
                {
                    let function = [read.table.function().unwrap_or_default()];
                    let request = [
                        &function[..],
                        &read.address.to_be_bytes(),
                        &read.count.to_be_bytes(),
                    ]
                    .concat();
                    if index > 0 {
                        add(Speaker::Master(device.unit), &request, UNASKED_PAUSE);
                    }
                    add(Speaker::Pack(index), &request, UNASKED_PAUSE);
                }
            }
        }
        Some(BankStyle::JkFrames) => {
            if master.unit != 0
                || devices
                    .iter()
                    .any(|device| device.unit > HIGHEST_FRAME_UNIT)
            {
                return Err(format!(
                    "this bank's master is unit 0, and its other packs are 1 to {HIGHEST_FRAME_UNIT}"
                ));
            }
            let triggers = [jk::Block::LIVE, jk::Block::SETTINGS].map(jk::Block::trigger_pdu);
            for unit in 0..=HIGHEST_FRAME_UNIT {
                let Some(index) = devices.iter().position(|device| device.unit == unit) else {
                    add(Speaker::Master(unit), &triggers[0], MISSING_PACK_PAUSE);
                    continue;
                };
                for trigger in &triggers {
                    if index > 0 {
                        add(Speaker::Master(unit), trigger, FRAME_PAUSE);
                    }
                    add(Speaker::Pack(index), trigger, FRAME_PAUSE);
                }
            }
        }
    }
    if turns.is_empty() {
        Err("no block of the map has `unasked`, so its bank has nothing to say".into())
    } else {
        Ok(turns)
    }
}
