//! Reads that others want of a bus: the clients of its `share`, and recordings. They take turns, a read each.
//!
//! They pass the master's checks like any other, and change nothing that is published.

mod client;
mod recording;

use std::collections::VecDeque;
use std::time::Instant;

pub use client::{ClientRead, ReadFailure, find_device};
pub use recording::{RecordingRequest, Unrecorded};

use super::bus_schedule::{OnDemandJob, WantedRead};
use super::polled_device::PolledDevice;
use crate::protocol::Master;
use recording::Recording;

enum Demand {
    Client(ClientRead),
    Recording(Box<Recording>),
}

#[derive(Default)]
pub struct Demands(VecDeque<Demand>);

impl Demands {
    pub fn add_client_read(&mut self, read: ClientRead) {
        self.0.push_back(Demand::Client(read));
    }

    pub fn add_recording(&mut self, request: RecordingRequest, devices: &[PolledDevice]) {
        let recording = Recording::begin(request, devices);
        self.0.extend(recording.map(Demand::Recording));
    }

    /// The read whose turn it is. Demands before it that need none are answered and dropped.
    pub fn first(&mut self, devices: &[PolledDevice], now: Instant) -> Option<WantedRead> {
        loop {
            match self.0.front()? {
                Demand::Client(client) => match client.wanted(devices, now) {
                    Ok(wanted) => return Some(wanted),
                    Err(failure) => {
                        if let Some(Demand::Client(client)) = self.0.pop_front() {
                            client.answer(Err(failure));
                        }
                    }
                },
                Demand::Recording(recording) => match recording.wanted(devices) {
                    Some(wanted) => return Some(wanted),
                    None => drop(self.0.pop_front()),
                },
            }
        }
    }

    /// Makes the read that [`Self::first`] gave.
    pub async fn serve_first(
        &mut self,
        master: &mut Master,
        device: &mut PolledDevice,
        job: OnDemandJob,
    ) {
        match self.0.pop_front() {
            Some(Demand::Client(client)) => {
                let outcome = device
                    .read_for_client(master, client.read, job.fits_gap)
                    .await;
                client.answer(outcome);
            }
            Some(Demand::Recording(recording)) => {
                let unfinished = recording.record_next(master, device).await;
                self.0.extend(unfinished.map(Demand::Recording));
            }
            None => {}
        }
    }
}
