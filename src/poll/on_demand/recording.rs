//! Reads every block of one device, while an observer watches the line.

use std::collections::VecDeque;
use std::sync::Arc;

use tokio::sync::oneshot;

use crate::link::now;
use crate::map::Read;
use crate::poll::adaptive_plan::AdaptivePlan;
use crate::poll::bus_schedule::WantedRead;
use crate::poll::polled_device::PolledDevice;
use crate::protocol::{Failure, Master, Observer};
use crate::store::Device;

/// For a read that the device is expected to serve.
const TRIES: u8 = 3;
/// So many tries in a row that meet silence end it, if the device is down too.
const SILENCES_TO_GIVE_UP: u8 = 3;

/// The reads that brought no data, each with the reason.
pub type Unrecorded = Vec<(Read, Failure)>;

pub struct RecordingRequest {
    pub device: Arc<Device>,
    pub observer: Arc<dyn Observer>,
    /// It is dropped unused if a reload changes the device or its bus.
    pub result: oneshot::Sender<Unrecorded>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct PendingRead {
    read: Read,
    tries_left: u8,
}

pub struct Recording {
    request: RecordingRequest,
    pending: VecDeque<PendingRead>,
    unrecorded: Unrecorded,
    silences: u8,
    /// A replay has to show where the device's models are.
    lacks_chain_walk: bool,
}

impl Recording {
    /// `None` if the bus no longer has the device, or there is nothing to read.
    pub fn begin(request: RecordingRequest, devices: &[PolledDevice]) -> Option<Box<Self>> {
        let device = &devices[position_of(&request.device, devices)?];
        let recording = Box::new(Self {
            request,
            pending: reads_of(&device.schedule.plan),
            unrecorded: Vec::new(),
            silences: 0,
            lacks_chain_walk: true,
        });
        recording.unless_finished()
    }

    /// `None` if its caller or its device has gone.
    pub fn wanted(&self, devices: &[PolledDevice]) -> Option<WantedRead> {
        let next = self
            .pending
            .front()
            .filter(|_| !self.request.result.is_closed())?;
        Some(WantedRead {
            device: position_of(&self.request.device, devices)?,
            read: next.read,
        })
    }

    /// Gives itself back while there is more to read.
    pub async fn record_next(
        mut self: Box<Self>,
        master: &mut Master,
        device: &mut PolledDevice,
    ) -> Option<Box<Self>> {
        let next = self.pending.pop_front()?;
        let target = device.target(master);
        // Any sooner, and a poll could make the walk while nothing records it.
        if self.lacks_chain_walk {
            device.walk_chain_again();
        }
        master.set_recorder(Some(self.request.observer.clone()));
        let outcome = device.read(master, &target, next.read).await;
        master.set_recorder(None);
        self.lacks_chain_walk &= device.must_walk_chain(now());
        if device.follow_moved_models(now()) {
            self.pending = reads_of(&device.schedule.plan);
        } else {
            self.note(next, outcome, device.schedule.is_up());
        }
        self.unless_finished()
    }

    fn note(&mut self, tried: PendingRead, outcome: Result<(), Failure>, is_up: bool) {
        let is_silence =
            |failure: &Failure| failure.is_silence() || matches!(failure, Failure::Link(_));
        self.silences = match &outcome {
            Err(failure) if is_silence(failure) => self.silences.saturating_add(1),
            _ => 0,
        };
        let Err(failure) = outcome else { return };
        if is_up && tried.tries_left > 1 {
            self.pending.push_back(PendingRead {
                tries_left: tried.tries_left - 1,
                ..tried
            });
            return;
        }
        self.unrecorded.push((tried.read, failure.clone()));
        if !is_up && self.silences >= SILENCES_TO_GIVE_UP {
            let rest = self.pending.drain(..);
            self.unrecorded
                .extend(rest.map(|left| (left.read, failure.clone())));
        }
    }

    fn unless_finished(self: Box<Self>) -> Option<Box<Self>> {
        if !self.pending.is_empty() {
            return Some(self);
        }
        let _ = self.request.result.send(self.unrecorded);
        None
    }
}

fn position_of(device: &Arc<Device>, devices: &[PolledDevice]) -> Option<usize> {
    let is_it = |polled: &PolledDevice| Arc::ptr_eq(&polled.writer.device, device);
    devices.iter().position(is_it)
}

/// What the device is asked now, and then the map's own requests that it has turned down, which shows how.
fn reads_of(plan: &AdaptivePlan) -> VecDeque<PendingRead> {
    let mut reads = VecDeque::<PendingRead>::new();
    let mut add = |read: Read, tries_left: u8| {
        if reads.iter().all(|known| known.read != read) {
            reads.push_back(PendingRead { read, tries_left });
        }
    };
    for request in plan
        .requests
        .iter()
        .filter(|request| request.may_be_served())
    {
        add(
            request.read,
            if request.keeps_failing() { 1 } else { TRIES },
        );
    }
    for index in (0..plan.requests.len()).filter(|&index| !plan.requests[index].is_skipped()) {
        add(plan.original_read(index), 1);
    }
    reads
}
