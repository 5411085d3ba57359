//! One device on a bus that another master runs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::keeper::{Condition, Keeper};
use super::rhythm::Rhythm;
use super::wording::Trouble;
use super::{Assignment, pace};
use crate::map::{Protocol, Read};
use crate::protocol::{Failure, Heard, Miss, Refusal};
use crate::store::{Events, Lifetimes, Reply, Source, Status};

const SHORTEST_ROUND: Duration = Duration::from_secs(1);
/// Unanswered requests in a row, with other answers between them, that count as a refusal.
const IGNORED: u8 = 4;

/// How the other master gets on with one span.
#[derive(Clone, Copy, Default)]
struct Turns {
    rhythm: Rhythm,
    /// In a row, while the device answered other requests.
    unanswered: u8,
}

pub struct Ear {
    pub keeper: Keeper,
    /// By span.
    turns: Vec<Turns>,
    /// That of the device as a whole.
    rhythm: Rhythm,
    /// The least that a round is taken to last.
    round: Duration,
    timeout: Duration,
    since: Instant,
    /// When the line last carried something that may have been its, and could not be read.
    disturbed_at: Option<Instant>,
    /// It has been listened for long enough to have been heard.
    has_waited: bool,
    up: bool,
    /// Every live value has been heard, or a whole round has been.
    is_complete: bool,
    published_trouble: Option<Option<Trouble>>,
    /// The latest reply, if it could not be a measurement.
    impossible: Option<Read>,
    /// Why a device on this line might not be heard.
    silence: Trouble,
}

impl Ear {
    pub fn new(
        assignment: &Assignment,
        events: &Arc<Events>,
        timeout: Duration,
        now: Instant,
    ) -> Self {
        let (map, interval) = (
            &assignment.device.config.map,
            assignment.device.settings().interval,
        );
        Self {
            keeper: Keeper::new(assignment, events.clone(), Source::Overheard),
            turns: vec![Turns::default(); map.spans.len()],
            rhythm: Rhythm::default(),
            round: map
                .cycle
                .unwrap_or_default()
                .max(interval)
                .max(SHORTEST_ROUND),
            timeout,
            since: now,
            disturbed_at: None,
            has_waited: false,
            up: false,
            is_complete: false,
            published_trouble: None,
            impossible: None,
            silence: Trouble::Other("nothing heard yet".into()),
        }
    }

    /// Whether a single read has heard all that it is going to.
    pub fn is_settled(&self) -> bool {
        (self.is_complete && !self.keeper.image.holds_back()) || self.has_waited
    }

    pub fn hear(&mut self, heard: &Heard, at: Instant) {
        self.check_clock(at);
        let map = self.keeper.image.map();
        match *heard {
            Heard::Data {
                protocol,
                read,
                ref data,
                ..
            } if protocol == map.protocol
                || map.also_speaks.contains(&protocol)
                || protocol == Protocol::Modbus =>
            {
                let outcome = self.take(Reply {
                    protocol,
                    read,
                    data,
                    at,
                    lifetimes: Lifetimes::default(),
                });
                self.keeper.count(&outcome);
            }
            Heard::Missed { read, why, .. } => return self.miss(read, why, at),
            Heard::Dropped { .. } => {
                self.disturb(at);
                self.keeper.count(&Err(Failure::Ambiguous));
            }
            Heard::Other { refused: true, .. } => self
                .keeper
                .count(&Err(Failure::Refused(Refusal::Address, 0))),
            _ => return,
        }
        self.keeper.device.state().counts = self.keeper.counts;
    }

    fn spans_in(&self, read: Read) -> Vec<usize> {
        let map = self.keeper.image.map();
        (0..map.spans.len())
            .filter(|&span| map.position_in(read, map.spans[span].read).is_some())
            .collect()
    }

    fn take(&mut self, reply: Reply) -> Result<(), Failure> {
        let (spans, at) = (self.spans_in(reply.read), reply.at);
        let Some(&first) = spans.first() else {
            return Ok(());
        };
        let is_repeat = self.keeper.image.status(first) == Status::Fresh;
        for &span in &spans {
            if self.turns[span].rhythm.has_skipped(at) {
                self.keeper.image.miss(span);
            }
            self.turns[span]
                .rhythm
                .heard(at, self.disturbed_at, self.round * 3);
            self.turns[span].unanswered = 0;
        }
        self.rhythm.heard(at, self.disturbed_at, self.round * 3);
        let outcome = self.keeper.store(
            &spans,
            Reply {
                lifetimes: self.lifetimes(&spans),
                ..reply
            },
        );
        self.impossible = outcome.is_err().then_some(reply.read);
        if outcome.is_err() {
            spans.iter().for_each(|&span| self.keeper.image.miss(span));
            return outcome;
        }
        let image = &self.keeper.image;
        self.is_complete |= is_repeat
            || (0..self.turns.len())
                .all(|span| !image.map().is_live(span) || image.status(span) == Status::Fresh);
        self.up = true;
        self.keeper.recognise();
        self.publish(None, at);
        Ok(())
    }

    fn lifetimes(&self, spans: &[usize]) -> Lifetimes {
        let (map, settings) = (self.keeper.image.map(), self.keeper.device.settings());
        let longest = |spans: &mut dyn Iterator<Item = usize>| {
            spans
                .map(|span| self.turns[span].rhythm.period())
                .fold(self.round, Duration::max)
        };
        let round = longest(&mut spans.iter().copied());
        let slow_round = round.max(settings.slow_interval);
        // The device is up for as long as any of its live values may last.
        let device_round = longest(&mut (0..self.turns.len()).filter(|&span| map.is_live(span)))
            .max(self.rhythm.period());
        Lifetimes {
            device: pace::lifetimes(device_round, slow_round, self.timeout, settings.max_age)
                .device,
            ..pace::lifetimes(round, slow_round, self.timeout, settings.max_age)
        }
    }

    /// The master asked for `read` and nothing usable came. That was a round too, so it stretches no period,
    /// and since the master does read a live flag, no `assume` stands in for it unless the device refuses.
    fn miss(&mut self, read: Read, why: Miss, at: Instant) {
        let spans = self.spans_in(read);
        for &span in &spans {
            let turns = &mut self.turns[span];
            let answers_else = self.keeper.last_success > turns.rhythm.last();
            turns.unanswered = match why {
                Miss::Silence => turns.unanswered.saturating_add(answers_else.into()),
                Miss::Refusal => turns.unanswered.saturating_add(IGNORED / 2),
                Miss::Damage => 0,
            };
            turns.rhythm.missed(at);
            let image = &mut self.keeper.image;
            image.miss(span);
            let is_open = image.status(span) == Status::Ignored || image.is_wanting(span, at);
            if is_open && turns.unanswered >= IGNORED {
                image.mark(span, Status::Ignored);
            } else if is_open && image.map().is_live(span) {
                image.mark(span, Status::Failed);
            }
        }
        if !spans.is_empty() {
            self.rhythm.missed(at);
        }
    }

    /// Garbage may have been one of its turns.
    pub fn disturb(&mut self, at: Instant) {
        self.disturbed_at = Some(at);
    }

    /// Anything may have passed on the line unheard.
    pub fn interrupt(&mut self, at: Instant) {
        self.disturb(at);
        (0..self.turns.len()).for_each(|span| self.keeper.image.miss(span));
    }

    /// Catches up with the store, which has it down once its last reply has expired.
    fn check_clock(&mut self, now: Instant) {
        if self.up && self.keeper.up_until().has_passed(now) {
            self.keeper.image.lapse();
            self.up = false;
            self.is_complete = false;
            self.turns.iter_mut().for_each(|turns| turns.unanswered = 0);
            self.publish(Some(self.why_unheard()), now);
        }
    }

    /// Keeps its `error` up to date. `silence` says why a device might not be heard.
    pub fn age(&mut self, silence: &Trouble, now: Instant) {
        self.silence = silence.clone();
        self.check_clock(now);
        let trouble = (!self.up || self.impossible.is_some()).then(|| self.why_unheard());
        let has_just_waited_out = !self.has_waited && now >= self.since + self.round * 3;
        self.has_waited |= has_just_waited_out;
        if has_just_waited_out || self.published_trouble.as_ref() != Some(&trouble) {
            self.publish(trouble, now);
        }
    }

    fn why_unheard(&self) -> Trouble {
        self.impossible.map_or_else(
            || self.silence.clone(),
            |read| Trouble::Request(read, Failure::Impossible),
        )
    }

    fn publish(&mut self, trouble: Option<Trouble>, now: Instant) {
        self.published_trouble = Some(trouble.clone());
        let is_surely_down = self.keeper.last_success.is_some() || self.has_waited;
        self.keeper.publish(
            Condition {
                up: self.up,
                is_surely_down,
                trouble,
            },
            now,
        );
    }
}
