//! Reads for the clients of a shared bus. They store nothing, and count for nothing in the device's state.

use std::time::Instant;

use super::PolledDevice;
use super::client_backoff::{Asking, Hold, Polls};
use super::client_zeros::is_blank;
use super::tries::{LinkBefore, Tries};
use crate::link::now;
use crate::map::Read;
use crate::poll::ReadFailure;
use crate::protocol::{Failure, Master, Target};

impl PolledDevice {
    /// Fails while the device is spared this read.
    pub fn admit_client(&self, read: Read, now: Instant) -> Result<(), ReadFailure> {
        match self
            .client_backoff
            .hold(self.asking(read), self.polls(), now)
        {
            None => Ok(()),
            Some(Hold::Silent) => Err(Failure::Silence.into()),
            Some(Hold::Recovering) => Err(ReadFailure::Busy),
        }
    }

    fn asking(&self, read: Read) -> Asking {
        let map = &self.schedule.plan.map;
        let holds_it = |whole| map.position_in(whole, read).is_some();
        Asking {
            read,
            is_mapped: self.served_reads().any(holds_it),
        }
    }

    fn polls(&self) -> Polls {
        Polls {
            answered_at: self.writer.last_success,
            failed_at: self.load.last_failed_poll,
        }
    }

    /// `read` has the addresses of the wire. Unless it `fits_gap`, a silent device gets only a short wait.
    pub async fn read_for_client(
        &mut self,
        master: &mut Master,
        read: Read,
        fits_gap: bool,
    ) -> Result<Vec<u8>, ReadFailure> {
        let mut target = self.target(master);
        if self.schedule.is_silent() && !fits_gap {
            target = master.briefly(target);
        }
        let outcome = match self.read_on_wire(master, &target, read).await {
            Ok(data) if is_blank(&data) && self.doubts_zeros(read) => {
                self.confirm_zeros(master, &target, read).await
            }
            outcome => outcome,
        };
        self.note_client_outcome(read, outcome.as_ref().err());
        outcome
    }

    /// A damaged reply or a dropped connection costs the polls as much as a timeout, and counts as one.
    fn note_client_outcome(&mut self, read: Read, failure: Option<&ReadFailure>) {
        match failure {
            Some(ReadFailure::Device(failure)) if !failure.is_answer() => {
                let (asking, polls) = (self.asking(read), self.polls());
                self.client_backoff.timed_out(asking, polls, now());
            }
            None | Some(ReadFailure::Device(_)) => self.client_backoff.answered(read),
            Some(_) => {}
        }
    }

    /// Sends nothing under a key that is in doubt. A poll may, as a last resort, since its request is known to be
    /// answered promptly. A client's may be as slow as the one before, whose reply is then the only one to come.
    ///
    /// The bus's `retries` are for polls: a client makes its own.
    pub(super) async fn read_on_wire(
        &self,
        master: &mut Master,
        target: &Target,
        read: Read,
    ) -> Result<Vec<u8>, ReadFailure> {
        let mut tries = Tries::new(0);
        let mut why_not = ReadFailure::InDoubt;
        loop {
            let (sent, start) = self
                .ways_to_ask(read)
                .find(|&(way, _)| !master.is_in_doubt(target, way))
                .ok_or(why_not)?;
            let before = LinkBefore::of(master);
            let Err(failure) = master.read(target, sent, &Vec::new).await else {
                let part = master.data().get(start..start + read.bytes());
                return Ok(part.ok_or(Failure::WrongLength)?.to_vec());
            };
            // It says nothing of what the client asked for.
            if sent != read && failure.is_refusal() {
                return Err(ReadFailure::InDoubt);
            }
            why_not = failure.clone().into();
            if let Some(pause) = tries.after(failure, before, master)? {
                master.idle_until(now() + pause).await;
            }
        }
    }

    /// `read` itself, and then the device's own requests and their beginnings that hold it, each with its place in
    /// their data. It is never halved, which could tear a value apart.
    fn ways_to_ask(&self, read: Read) -> impl Iterator<Item = (Read, usize)> {
        let map = &self.schedule.plan.map;
        let wider = self.served_reads().flat_map(move |whole| {
            let beginnings = (1..=whole.count)
                .rev()
                .map(move |count| Read { count, ..whole });
            beginnings.map_while(move |way| Some((way, map.position_in(way, read)?)))
        });
        std::iter::once((read, 0)).chain(wider)
    }

    /// The device's own requests that it has served, as they go on the wire.
    pub(super) fn served_reads(&self) -> impl Iterator<Item = Read> {
        let requests = self.schedule.plan.requests.iter();
        requests
            .filter(|request| request.support.was_served())
            .filter_map(|request| self.locate(request.read))
    }
}
