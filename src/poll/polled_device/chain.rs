//! Walks a device's chain of models, and moves its reads to where the models are.

use std::time::Instant;

use super::PolledDevice;
use crate::link::now;
use crate::map::{Chain, Read};
use crate::poll::chain_walk::{Locations, Need, Walk, WalkDue};
use crate::protocol::{Failure, Master, Target};

#[derive(Default)]
pub struct ChainState {
    locations: Option<Locations>,
    pub due: WalkDue,
    /// How often the link had been replaced at the last walk.
    reconnections: u64,
    /// The models are not where the schedule believes.
    pub has_moved: bool,
}

impl PolledDevice {
    /// The read on the wire for a planned one; `None` if the device has no part of it.
    pub(super) fn locate(&self, read: Read) -> Option<Read> {
        match &self.schedule.plan.map.chain {
            Some(chain) => self.chain.locations.as_ref()?.locate(chain, read),
            None => Some(read),
        }
    }

    /// Fails if the reply shows that the models have moved.
    pub(super) fn check_header(&mut self, read: Read, data: &[u8]) -> Result<(), Failure> {
        if let (Some(chain), Some(locations)) =
            (&self.schedule.plan.map.chain, &self.chain.locations)
            && !locations.agrees_with(chain, read, data)
        {
            self.chain.due.raise(Need::Now);
            return Err(Failure::Ambiguous);
        }
        Ok(())
    }

    /// It does so before its next read.
    pub fn walk_chain_again(&mut self) {
        self.chain.due.raise(Need::Now);
    }

    pub fn must_walk_chain(&self, now: Instant) -> bool {
        self.chain.due.is_due(now)
    }

    /// Says whether a walk has found them elsewhere. No read is made until this has been called.
    pub fn follow_moved_models(&mut self, now: Instant) -> bool {
        let has_moved = std::mem::take(&mut self.chain.has_moved);
        if has_moved {
            self.relocate(now);
            self.publish(now);
            self.load = self.schedule.load();
        }
        has_moved
    }

    pub(super) async fn walk_if_due(
        &mut self,
        master: &mut Master,
        target: &Target,
    ) -> Result<(), Failure> {
        let map = self.schedule.plan.map.clone();
        let Some(chain) = &map.chain else {
            return Ok(());
        };
        let is_new_link =
            !master.receiver().is_open() || master.reconnections() != self.chain.reconnections;
        // A connection that cellbus itself closes says nothing of the device.
        if is_new_link && !master.settings().release_connection {
            self.chain.due.raise(Need::Soon);
        }
        if !self.chain.due.is_due(now()) {
            return Ok(());
        }
        // Boxed, so that a bus does not carry this rare future all its life.
        let locations = Some(Box::pin(self.walk(chain, master, target)).await?);
        self.chain.reconnections = master.reconnections();
        if self.chain.locations != locations {
            self.chain.locations = locations;
            self.chain.has_moved = true;
        }
        Ok(())
    }

    async fn walk(
        &mut self,
        chain: &Chain,
        master: &mut Master,
        target: &Target,
    ) -> Result<Locations, Failure> {
        let mut walk = Walk::new(chain, self.chain.locations.as_ref());
        while let Some(read) = walk.next_read() {
            master.expect_refusal(target, read);
            let outcome = master.read(target, read, &Default::default).await;
            self.writer.count(&outcome);
            walk.take(outcome.map(|()| master.data()))?;
        }
        let is_broken_off = walk.is_broken_off();
        let locations = walk.finish()?;
        self.chain.due.walked(is_broken_off, now());
        Ok(locations)
    }

    /// Starts afresh with the models where the last walk found them.
    fn relocate(&mut self, now: Instant) {
        let map = self.schedule.plan.map.clone();
        let (Some(chain), Some(locations)) = (&map.chain, &self.chain.locations) else {
            return;
        };
        self.writer.notice = locations.overflowing.first().map(|model| {
            format!("the map has no room for all of model {model}, so values are left out: raise the map's parameter for that room, if it has one").into()
        });
        let absent = locations.absent_spans(&map, chain);
        self.schedule.relocate(absent, &mut self.writer.image, now);
    }
}
