//! The traffic of a chained bank, whose first pack is the master, and of devices that send by themselves.

use std::sync::Arc;
use std::time::Duration;

use super::{Device, Style, request};
use crate::map::frame::FrameTable;
use crate::map::{BankStyle, Map, Read};
use crate::protocol::framing::{Framing, Message};

/// Spreads the nine frames of two packs at 19200 baud over the recorded cycle of 200 ms.
const UNASKED_PAUSE: Duration = Duration::from_micros(6829);
/// With the frames themselves, such a cycle takes about a second.
const UNASKED_CYCLE_SILENCE: Duration = Duration::from_millis(800);
const FRAME_PAUSE: Duration = Duration::from_millis(20);
const MISSING_PACK_PAUSE: Duration = Duration::from_millis(220);

#[derive(Debug, Clone, Copy)]
enum Sender {
    /// The device with this index answers the request in the frame's bytes, whether or not that was sent.
    Pack(usize),
    /// The only device sends this span with no request.
    Unasked { span: usize },
    /// The frame's bytes are sent as they are: the master's request, or what was recorded.
    Verbatim,
}

/// One frame of the cycle.
#[derive(Debug)]
pub struct CycleFrame {
    sender: Sender,
    bytes: Vec<u8>,
    /// The silence after it.
    pub pause: Duration,
}

impl CycleFrame {
    pub fn verbatim(bytes: Vec<u8>, pause: Duration) -> Self {
        Self {
            sender: Sender::Verbatim,
            bytes,
            pause,
        }
    }

    pub fn bytes(&self, devices: &mut [Device], style: Style, now: Duration) -> Vec<u8> {
        let index = match self.sender {
            Sender::Pack(index) => index,
            Sender::Unasked { span } => {
                return devices[0]
                    .unasked_frame(span, style, now)
                    .unwrap_or_default();
            }
            Sender::Verbatim => return self.bytes.clone(),
        };
        let pack = &mut devices[index];
        let request = request::take(&mut self.bytes.clone(), &[Framing::RTU]);
        let reply = request.and_then(|request| pack.answer(&request, style, now));
        reply
            .map(|reply| reply.frame(&Framing::RTU, 0, pack.reply_form(pack.unit)))
            .unwrap_or_default()
    }

    /// The unit that sends it.
    pub fn sending_unit(&self, devices: &[Device]) -> u8 {
        let index = match self.sender {
            Sender::Pack(index) => index,
            Sender::Unasked { .. } | Sender::Verbatim => 0,
        };
        devices.get(index).map_or(0, |device| device.unit)
    }
}

/// One cycle of a device that takes no requests, and so has the line to itself. Empty for any other.
pub fn unasked_cycle(devices: &[Device]) -> Vec<CycleFrame> {
    let spans = match devices {
        [device] if !device.map.protocol.can_be_polled() => device.map.spans.len(),
        _ => 0,
    };
    let frame = |span| CycleFrame {
        sender: Sender::Unasked { span },
        bytes: Vec::new(),
        pause: UNASKED_CYCLE_SILENCE / spans as u32,
    };
    (0..spans).map(frame).collect()
}

/// One cycle of the bank that these devices make.
pub fn cycle(devices: &[Device]) -> Result<Vec<CycleFrame>, String> {
    let master = devices.first().ok_or("a bank needs a device")?;
    let map = &master.map;
    if devices
        .iter()
        .any(|device| device.map.fingerprint != map.fingerprint)
    {
        return Err("the packs of a bank have one map".into());
    }
    let cycle = match &map.simulated_bank {
        None => {
            return Err(
                "the map does not say how its packs talk in a bank: [simulator] has no `bank`"
                    .into(),
            );
        }
        Some(BankStyle::UnaskedReplies) => unasked_replies(map, devices),
        Some(BankStyle::Frames(frames)) => triggered_frames(frames, devices)?,
    };
    if cycle.is_empty() {
        return Err("no block of the map has `unasked`, so its bank has nothing to say".into());
    }
    Ok(cycle)
}

/// The request to the pack with this index and its reply. The master does not ask itself aloud.
fn exchange(index: usize, request: Vec<u8>, pause: Duration) -> Vec<CycleFrame> {
    let mut cycle = Vec::new();
    if index > 0 {
        cycle.push(CycleFrame::verbatim(request.clone(), pause));
    }
    cycle.push(CycleFrame {
        sender: Sender::Pack(index),
        bytes: request,
        pause,
    });
    cycle
}

/// The master asks the others, and then gives its own replies.
fn unasked_replies(map: &Map, devices: &[Device]) -> Vec<CycleFrame> {
    let mut cycle = Vec::new();
    for index in (1..devices.len()).chain([0]) {
        for unasked in map.blocks.iter().filter_map(|block| block.unasked.as_ref()) {
            let request = Framing::RTU.frame(0, devices[index].unit, Message::Read(unasked.read));
            cycle.extend(exchange(index, request, UNASKED_PAUSE));
        }
    }
    cycle
}

/// The master gives its own frames, and then asks every unit that there could be.
fn triggered_frames(
    frames: &Arc<FrameTable>,
    devices: &[Device],
) -> Result<Vec<CycleFrame>, String> {
    let Some(bank) = &frames.simulator().bank else {
        return Ok(Vec::new());
    };
    let highest = bank.highest_unit;
    if devices[0].unit != 0 || devices.iter().any(|device| device.unit > highest) {
        return Err(format!(
            "this bank's master is unit 0, and its other packs are 1 to {highest}"
        ));
    }
    let reads: Vec<Read> = bank
        .commands
        .iter()
        .filter_map(|&command| frames.read_for(command, 0))
        .collect();
    let framing = Framing::Table(frames.clone());
    let mut cycle = Vec::new();
    for unit in 0..=highest {
        let mut requests = reads
            .iter()
            .map(|&read| framing.frame(0, unit, Message::Read(read)));
        match devices.iter().position(|device| device.unit == unit) {
            Some(index) => {
                for request in requests {
                    cycle.extend(exchange(index, request, FRAME_PAUSE));
                }
            }
            None => {
                if let Some(request) = requests.next() {
                    cycle.push(CycleFrame::verbatim(request, MISSING_PACK_PAUSE));
                }
            }
        }
    }
    Ok(cycle)
}
