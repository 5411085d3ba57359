//! One device on a polled bus: performs its requests, and passes their data on to its keeper.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::keeper::{Condition, Keeper};
use super::pace::Load;
use super::schedule::Job;
use super::slots::{Slots, Turn};
use super::track::{Goal, Purpose, STRIKES, Track};
use super::wording::Trouble;
use super::{Assignment, detour};
use crate::link::now;
use crate::map::{Protocol, Rate, Read};
use crate::protocol::{Failure, Master, Refusal, Standing, Target};
use crate::store::{Events, Expiry, Lifetimes, OVERDUE, Recognition, Reply, Source};

const BUSY_PAUSES: [Duration; 3] = [
    Duration::from_millis(30),
    Duration::from_millis(100),
    Duration::from_millis(200),
];

pub struct Seat {
    pub track: Track,
    pub keeper: Keeper,
    /// What it asks of the bus, as of its last request.
    pub load: Load,
    /// The schedule's `time_aside` as its last poll began.
    pub time_aside_at_poll: Option<Duration>,
    /// The spans that the request under way is for.
    wanted: Vec<usize>,
}

/// Where the data of a request goes.
#[derive(Clone, Copy)]
struct Destination<'a> {
    slot: usize,
    /// That of the whole bus.
    load: &'a Load,
}

impl Seat {
    pub fn new(assignment: &Assignment, events: &Arc<Events>, goal: Goal, start: Instant) -> Self {
        let keeper = Keeper::new(assignment, events.clone(), Source::Polled);
        let slots = Slots::new(
            assignment.device.config.map.clone(),
            assignment.plan.clone(),
        );
        let mut track = Track::new(slots, assignment.device.settings(), goal, start);
        track.polls = keeper.counts.polls;
        track.missed_polls = keeper.counts.missed_polls;
        Self {
            load: track.load(),
            track,
            keeper,
            time_aside_at_poll: None,
            wanted: Vec::new(),
        }
    }

    pub fn target(&self, master: &Master) -> Target {
        let settings = self.keeper.device.settings();
        Target {
            protocol: settings.protocol,
            unit: settings.unit,
            timeout: master.settings().timeout,
        }
    }

    /// Reads without keeping the data, which is then the master's.
    pub async fn read(
        &mut self,
        master: &mut Master,
        target: Target,
        read: Read,
        retries: u8,
    ) -> Result<(), Failure> {
        self.fetch(master, target, read, retries, None).await
    }

    /// Reads once, and again where the failure says that another try will do.
    async fn fetch(
        &mut self,
        master: &mut Master,
        target: Target,
        read: Read,
        mut retries: u8,
        destination: Option<Destination<'_>>,
    ) -> Result<(), Failure> {
        let (mut busy_pauses, mut may_repeat) = (BUSY_PAUSES.iter(), true);
        loop {
            let (was_open, received) =
                (master.receiver().is_open(), master.traffic().received_bytes);
            let probes = || detour::probes(&self.track.slots, target.protocol, read);
            let mut outcome = master.read(target, read, &probes).await;
            if outcome.is_ok() && !self.has_fitting_length(read, master.data()) {
                outcome = Err(Failure::WrongLength);
            }
            if let Some(destination) = destination {
                outcome = self.take(outcome, master, read, destination);
            }
            self.keeper.count(&outcome);
            match &outcome {
                Err(Failure::Refused(Refusal::Busy, _)) => match busy_pauses.next() {
                    Some(pause) => master.idle_until(now() + *pause).await,
                    None => return outcome,
                },
                // The peer dropped an idle connection just as it was used, or a late reply got in the way.
                Err(Failure::Link(_)) if was_open && may_repeat => may_repeat = false,
                Err(Failure::Ambiguous) if may_repeat => may_repeat = false,
                // A device that hangs up in the middle of its reply is not ignoring the request.
                Err(Failure::Link(_)) if master.traffic().received_bytes > received => {
                    return Err(Failure::Truncated);
                }
                Ok(()) | Err(Failure::Link(_) | Failure::Impossible) => return outcome,
                Err(Failure::Refused(Refusal::Address | Refusal::Function, _)) => return outcome,
                Err(_) if retries > 0 => retries -= 1,
                Err(_) => return outcome,
            }
        }
    }

    /// An EA answer states its own length, and only one with a text may differ from what the map says.
    fn has_fitting_length(&self, read: Read, data: &[u8]) -> bool {
        let spans = &self.track.slots.map.spans;
        self.keeper.device.settings().protocol != Protocol::Ea
            || data.len() == read.bytes()
            || spans
                .iter()
                .any(|span| span.read.address == read.address && span.has_text)
    }

    /// Takes in what came of one request for a slot.
    fn take(
        &mut self,
        outcome: Result<(), Failure>,
        master: &Master,
        read: Read,
        Destination { slot, load }: Destination,
    ) -> Result<(), Failure> {
        self.check_clock(now());
        if outcome.is_ok() {
            self.track.note_data(slot);
        }
        if outcome.as_ref().err().is_none_or(Failure::is_answer) {
            let has_poll_failed = load.last_failed_poll > self.keeper.last_success;
            self.track
                .resume(has_poll_failed, &mut self.keeper.image, now());
            self.track
                .answered(master.reconnections(), &mut self.keeper.image, now());
        }
        outcome?;
        self.track.slots.measure(slot, read, master.took());
        let settings = self.keeper.device.settings();
        let excess = self.track.slots.excess.least();
        let lifetimes = match self.track.goal {
            Goal::KeepPolling => load.lifetimes(settings, master.settings().timeout, excess),
            Goal::ReadOnce => Lifetimes::default(),
        };
        let at = master.answered_at();
        let reply = Reply {
            protocol: settings.protocol,
            read,
            data: master.data(),
            at,
            lifetimes,
        };
        self.keeper.store(&self.wanted, reply)
    }

    /// While a late reply could pass for this slot's, two requests of other lengths that fetch the same.
    /// The last try before it is taken out of the polls is the request itself.
    fn detour(&self, master: &mut Master, target: Target, slot: usize) -> Option<[Read; 2]> {
        let slots = &self.track.slots;
        let is_wanted = master.standing(target, slots.all[slot].read) >= Standing::Overtaken
            && slots.is_divisible(slot)
            && slots.all[slot].failures < STRIKES - 1
            && !slots.all[slot].refused_once;
        let is_clear = |halves: &[Read; 2]| {
            halves
                .iter()
                .all(|&half| master.standing(target, half) == Standing::Clear)
        };
        is_wanted.then(|| detour::halves(&slots.map, slots.spans(slot)).find(is_clear))?
    }

    /// `load` is that of the whole bus.
    pub async fn perform(
        &mut self,
        master: &mut Master,
        job: Job,
        load: &Load,
    ) -> Result<(), Failure> {
        let target = self.target(master);
        if self.track.is_trying_out(job.purpose) {
            master.expect_refusal(target, job.read);
        }
        let (Purpose::Poll(slot) | Purpose::Chore(slot)) = job.purpose else {
            let target = if job.brief {
                master.briefly(target)
            } else {
                target
            };
            return self.read(master, target, job.read, 0).await;
        };
        if self.track.starts_round(job.purpose) {
            self.keeper.image.begin_round();
        }
        // A second look is for the flags and scales alone: the values beside them have been vouched for.
        let slots = &self.track.slots;
        let is_wanted = |span: &&usize| {
            !matches!(slots.all[slot].turn, Turn::Again(_)) || slots.map.spans[**span].depended_on
        };
        self.wanted.clear();
        self.wanted
            .extend(slots.spans(slot).iter().filter(is_wanted));

        // What no poll waits for is tried again later anyway.
        let may_retry = slots.all[slot].rate == Rate::Live || slots.all[slot].failures == 0;
        let retries = if may_retry {
            master.settings().retries
        } else {
            0
        };
        let is_brief = slots.all[slot].silence.is_between_tries()
            && !slots.all[slot].ever_served
            && !may_retry;
        let target = if is_brief {
            master.briefly(target)
        } else {
            target
        };
        let halves = self.detour(master, target, slot);
        for &read in halves.as_ref().map_or(&[job.read][..], |halves| halves) {
            self.fetch(
                master,
                target,
                read,
                retries,
                Some(Destination { slot, load }),
            )
            .await?;
        }
        Ok(())
    }

    pub fn finish(&mut self, job: Job, outcome: Result<(), Failure>, now: Instant) {
        if self
            .track
            .finish(job.purpose, outcome, &mut self.keeper.image, now)
        {
            self.publish(now);
        }
        self.load = self.track.load();
    }

    /// When it will be down by the clock.
    pub fn up_until(&self) -> Expiry {
        if self.track.up {
            self.keeper.up_until()
        } else {
            Expiry::Never
        }
    }

    /// Catches up with the store, which has it down once its last answer has expired.
    pub fn check_clock(&mut self, now: Instant) {
        if self.up_until().has_passed(now) {
            self.track.expire(&mut self.keeper.image, now);
            self.show(now);
        }
    }

    /// Its replies from `since` on were one request behind.
    pub fn discard_since(&mut self, since: Instant) {
        self.keeper.count(&Err(Failure::Ambiguous));
        self.keeper.image.discard_since(since);
        self.track
            .read_discarded_again(&mut self.keeper.image, now());
        self.show(now());
    }

    fn publish(&mut self, now: Instant) {
        // A single read has no predecessor to tell the device from.
        if self.track.goal == Goal::ReadOnce {
            self.keeper.image.recognise();
        } else if self.keeper.recognise() == Some(Recognition::Another) {
            self.track.start_afresh(&mut self.keeper.image, now);
        }
        self.show(now);
    }

    fn show(&mut self, now: Instant) {
        let track = &self.track;
        self.keeper.counts.polls = track.polls;
        self.keeper.counts.missed_polls = track.missed_polls;
        let was_up = self.keeper.last_success.is_some();
        let trouble = track
            .trouble
            .clone()
            .map(|(read, failure)| Trouble::Request(read, failure));
        let trouble =
            trouble.or_else(|| (was_up && !track.up).then(|| Trouble::Other(OVERDUE.into())));
        let is_surely_down = was_up || track.failures >= STRIKES.into();
        self.keeper.publish(
            Condition {
                up: track.up,
                is_surely_down,
                trouble,
            },
            now,
        );
    }
}
