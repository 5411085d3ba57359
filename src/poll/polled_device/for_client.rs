//! Reads for the clients of a shared bus. They store nothing, and count for nothing in the device's state.

use std::time::{Duration, Instant};

use super::PolledDevice;
use super::tries::{LinkBefore, Tries};
use crate::link::now;
use crate::map::Read;
use crate::protocol::{Failure, Master, Target};

/// A device that is down and has just been silent is not asked again for this long, however many clients wait.
const SILENCE_HOLDS: Duration = Duration::from_secs(1);

fn is_blank(data: &[u8]) -> bool {
    data.iter().all(|&byte| byte == 0)
}

impl PolledDevice {
    pub fn was_just_silent_to_a_client(&self, now: Instant) -> bool {
        self.schedule.is_silent()
            && self
                .silent_to_client_at
                .is_some_and(|at| now < at + SILENCE_HOLDS)
    }

    /// `read` has the addresses of the wire. Unless it `fits_gap`, a silent device gets only a short wait.
    pub async fn read_for_client(
        &mut self,
        master: &mut Master,
        read: Read,
        fits_gap: bool,
    ) -> Result<Vec<u8>, Failure> {
        let mut target = self.target(master);
        if self.schedule.is_silent() && !fits_gap {
            target = master.briefly(target);
        }
        let outcome = self.read_on_wire(master, &target, read).await;
        self.silent_to_client_at = outcome.as_ref().is_err_and(Failure::is_silence).then(now);
        outcome?;
        if is_blank(master.data()) && self.doubts_zeros(read) {
            return self.confirm_zeros(master, &target, read).await;
        }
        Ok(master.data().to_vec())
    }

    /// The bus's `retries` are for polls: a client makes its own.
    async fn read_on_wire(
        &self,
        master: &mut Master,
        target: &Target,
        read: Read,
    ) -> Result<(), Failure> {
        let mut tries = Tries::new(0);
        loop {
            let before = LinkBefore::of(master);
            let Err(failure) = master.read(target, read, &self.sync_reads(read)).await else {
                return Ok(());
            };
            if let Some(pause) = tries.after(failure, before, master)? {
                master.idle_until(now() + pause).await;
            }
        }
    }

    /// Whether zeros for `read` could be a reply that the map calls impossible.
    fn doubts_zeros(&self, read: Read) -> bool {
        let (image, map) = (&self.writer.image, &self.schedule.plan.map);
        let overlaps = |other: Read| {
            other.table == read.table
                && u32::from(other.address) < map.end_of(read)
                && u32::from(read.address) < map.end_of(other)
        };
        let had_data = |span: usize| {
            image.has_data(span) && self.locate(map.spans[span].read).is_some_and(overlaps)
        };
        !map.impossible.is_empty() && (image.sends_zeros() || (0..map.spans.len()).any(had_data))
    }

    /// One register may well turn to zero, so it is read again within one of the device's own requests. If that
    /// is all zeros too, it is for the polls to judge.
    async fn confirm_zeros(
        &self,
        master: &mut Master,
        target: &Target,
        read: Read,
    ) -> Result<Vec<u8>, Failure> {
        let plan = &self.schedule.plan;
        let served = plan
            .requests
            .iter()
            .filter(|request| request.support.was_served());
        let (wider, start) = served
            .filter_map(|request| self.locate(request.read))
            .find_map(|wider| Some((wider, plan.map.position_in(wider, read)?)))
            .unwrap_or((read, 0));
        self.read_on_wire(master, target, wider).await?;
        let part = master.data().get(start..start + read.bytes());
        let part = part.filter(|_| !is_blank(master.data()));
        part.map(<[u8]>::to_vec).ok_or(Failure::Impossible)
    }
}
