//! One device on a bus that another master runs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Assignment;
use super::error_text::ErrorCause;
use super::lifetime::lifetimes;
use super::measured_period::MeasuredPeriod;
use super::state_writer::{Presence, StateWriter};
use crate::map::{Misfit, Read};
use crate::protocol::{Failure, Heard, Miss, Refusal};
use crate::store::{Events, Lifetimes, Reply, Source, Status};

const SHORTEST_ROUND: Duration = Duration::from_secs(1);
/// Unanswered requests in a row, with other answers between them, that count as a refusal.
const IGNORED_LIMIT: u8 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// It has not been heard, or its last reply has expired.
    Down,
    /// It is up, with live values still to come.
    PartlyHeard,
    /// It is up. Every live value has been heard, or a whole round has been.
    FullyHeard,
}

/// The wait, after a start, in which a device that is there should be heard.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum FirstWait {
    Since(Instant),
    Over,
}

/// What the store was last told of its error.
#[derive(PartialEq)]
enum Published {
    Nothing,
    Cause(Option<ErrorCause>),
}

/// How the other master gets on with one span.
#[derive(Clone, Copy, Default)]
struct OverheardSpan {
    period: MeasuredPeriod,
    /// In a row, while the device answered other requests.
    unanswered: u8,
}

pub struct OverheardDevice {
    pub writer: StateWriter,
    state: State,
    first_wait: FirstWait,
    published: Published,
    spans: Vec<OverheardSpan>,
    /// That of the device as a whole.
    period: MeasuredPeriod,
    /// The least that a round is taken to last.
    round: Duration,
    timeout: Duration,
    /// When the line last carried something that may have been its, and could not be read.
    garbage_at: Option<Instant>,
    /// The latest reply, if it could not be a measurement, did not fit its layout or needs a setting.
    rejected: Option<(Read, Failure)>,
    /// At some moment it was fully heard, with no value held back.
    has_been_whole: bool,
    /// Why a device on this line might not be heard.
    silence_cause: ErrorCause,
}

impl OverheardDevice {
    pub fn new(
        assignment: &Assignment,
        events: &Arc<Events>,
        timeout: Duration,
        now: Instant,
    ) -> Self {
        let config = &assignment.device.config;
        let cycle = config.map.cycle.unwrap_or_default();
        Self {
            writer: StateWriter::new(assignment, events.clone(), Source::Overheard),
            state: State::Down,
            first_wait: FirstWait::Since(now),
            published: Published::Nothing,
            spans: vec![OverheardSpan::default(); config.map.spans.len()],
            period: MeasuredPeriod::default(),
            round: cycle.max(config.settings.interval).max(SHORTEST_ROUND),
            timeout,
            garbage_at: None,
            rejected: None,
            has_been_whole: false,
            silence_cause: ErrorCause::Other("nothing heard yet".into()),
        }
    }

    /// Whether a single read has heard all that it is going to.
    pub fn is_settled(&self) -> bool {
        // The blocks of a device that sends by itself hold each other back in turn, for ever.
        let was_whole = self.has_been_whole && self.sends_by_itself();
        self.is_whole() || was_whole || self.first_wait == FirstWait::Over
    }

    /// The time in which all its live values are heard.
    pub fn live_round(&self) -> Duration {
        self.longest_round(self.live_spans()).max(self.period.get())
    }

    fn is_whole(&self) -> bool {
        self.state == State::FullyHeard && !self.writer.image.holds_back()
    }

    /// Then no master picks what is heard: every block is due in every round.
    fn sends_by_itself(&self) -> bool {
        !self.writer.image.map().protocol.can_be_polled()
    }

    pub fn hear(&mut self, heard: &Heard, at: Instant) {
        self.check_clock(at);
        let outcome = match *heard {
            Heard::Data {
                ref protocol,
                read,
                ref data,
                ..
            } if self.writer.image.map().understands(protocol) => self.take(Reply {
                little_endian: protocol.is_little_endian(),
                read,
                data,
                at,
                lifetimes: Lifetimes::default(),
            }),
            Heard::Missed { read, why, .. } => return self.miss(read, why, at),
            Heard::Misfit {
                read,
                why,
                ref frame,
                ..
            } => {
                self.writer
                    .map_fit
                    .note_misfit(self.writer.image.map(), read, why, frame);
                match read {
                    Some(read) => Err(self.reject(read, why, at)),
                    None => {
                        self.note_garbage(at);
                        Err(Failure::Misfit(why))
                    }
                }
            }
            Heard::Bent { read, cure, .. } => {
                self.rejected = Some((read, Failure::Bent(cure)));
                Err(Failure::Bent(cure))
            }
            Heard::Dropped { .. } => {
                self.note_garbage(at);
                Err(Failure::Ambiguous)
            }
            Heard::Other { refused: true, .. } => Err(Failure::Refused(Refusal::Address, 0)),
            _ => return,
        };
        self.writer.count(&outcome);
        self.writer.device.state().counts = self.writer.counts;
    }

    fn spans_in(&self, read: Read) -> Vec<usize> {
        self.writer.image.map().spans_in(read).collect()
    }

    fn live_spans(&self) -> impl Iterator<Item = usize> {
        let map = self.writer.image.map();
        (0..self.spans.len()).filter(|&span| map.is_live(span))
    }

    fn take(&mut self, mut reply: Reply) -> Result<(), Failure> {
        let mut spans = self.spans_in(reply.read);
        let map = self.writer.image.map();
        if !spans.is_empty()
            && let Err(misfit) = map.check_data(reply.read, reply.data)
        {
            return Err(self.reject(reply.read, misfit, reply.at));
        }
        spans.retain(|&span| map.is_in(span, reply.data));
        let Some(&first) = spans.first() else {
            return Ok(());
        };
        // Replies that arrive in one piece have one time, and the later must still replace the earlier.
        if let Some(last) = self.writer.last_success {
            reply.at = reply.at.max(last + Duration::from_nanos(1));
        }
        let is_repeat = self.writer.image.status(first) == Status::Fresh && !self.sends_by_itself();
        self.measure(&spans, reply.at);
        reply.lifetimes = self.lifetimes(&spans);
        if let Err(failure) = self.writer.store(&spans, reply) {
            self.rejected = Some((reply.read, failure.clone()));
            for &span in &spans {
                self.writer.image.miss(span);
            }
            return Err(failure);
        }
        if !self.sends_by_itself() || self.has_all_live_values() {
            self.rejected = None;
        }
        if self.state != State::FullyHeard {
            self.state = if is_repeat || self.has_all_live_values() {
                State::FullyHeard
            } else {
                State::PartlyHeard
            };
        }
        self.writer.recognise();
        self.publish(self.error_cause(), reply.at);
        self.has_been_whole |= self.is_whole();
        Ok(())
    }

    /// The master may ask for what the map does not have, or for another length of it.
    fn reject(&mut self, read: Read, why: Misfit, at: Instant) -> Failure {
        if !self.spans_in(read).is_empty() && !matches!(why, Misfit::Length { .. }) {
            self.rejected = Some((read, Failure::Misfit(why)));
        }
        self.miss(read, Miss::Damage, at);
        Failure::Misfit(why)
    }

    fn has_all_live_values(&self) -> bool {
        self.live_spans()
            .all(|span| self.writer.image.status(span) == Status::Fresh)
    }

    /// Learns the master's periods from a reply that holds `spans`.
    fn measure(&mut self, spans: &[usize], at: Instant) {
        let lifetime = self.round * 3;
        for &index in spans {
            let span = &mut self.spans[index];
            if span.period.has_skipped(at) {
                self.writer.image.miss(index);
            }
            span.period.heard(at, self.garbage_at, lifetime);
            span.unanswered = 0;
        }
        self.period.heard(at, self.garbage_at, lifetime);
    }

    fn longest_round(&self, spans: impl Iterator<Item = usize>) -> Duration {
        spans
            .map(|span| self.spans[span].period.get())
            .fold(self.round, Duration::max)
    }

    fn lifetimes(&self, spans: &[usize]) -> Lifetimes {
        let settings = self.writer.device.settings();
        let round = self.longest_round(spans.iter().copied());
        let map = self.writer.image.map();
        let slow_intervals = spans
            .iter()
            .filter(|&&span| !map.is_live(span))
            .map(|&span| {
                map.block_of(span)
                    .interval
                    .unwrap_or(settings.slow_interval)
            });
        let slow_round = slow_intervals.fold(round, Duration::max);
        // The device is up for as long as any of its live values may last.
        let device_round = self.live_round();
        Lifetimes {
            device: lifetimes(device_round, slow_round, self.timeout, settings.max_age).device,
            ..lifetimes(round, slow_round, self.timeout, settings.max_age)
        }
    }

    /// The master asked for `read` and nothing usable came. That was a round too, so it stretches
    /// no period.
    fn miss(&mut self, read: Read, why: Miss, at: Instant) {
        let spans = self.spans_in(read);
        for &span in &spans {
            self.miss_span(span, why, at);
        }
        if !spans.is_empty() {
            self.period.missed(at);
        }
    }

    /// Since the master does read a live flag, no `assume` stands in for it unless it is refused.
    fn miss_span(&mut self, index: usize, why: Miss, at: Instant) {
        let span = &mut self.spans[index];
        let answers_others = self.writer.last_success > span.period.last();
        span.unanswered = match why {
            Miss::Silence if answers_others => span.unanswered.saturating_add(1),
            Miss::Silence => span.unanswered,
            Miss::Refusal => span.unanswered.saturating_add(IGNORED_LIMIT / 2),
            Miss::Damage => 0,
        };
        span.period.missed(at);
        let image = &mut self.writer.image;
        image.miss(index);
        if image.status(index) != Status::Ignored && !image.is_wanting(index, at) {
            return;
        }
        if span.unanswered >= IGNORED_LIMIT {
            image.mark(index, Status::Ignored);
        } else if image.map().is_live(index) {
            image.mark(index, Status::Failed);
        }
    }

    /// Garbage may have been one of its replies.
    pub fn note_garbage(&mut self, at: Instant) {
        self.garbage_at = Some(at);
    }

    /// Anything may have passed on the line unheard.
    pub fn interrupt(&mut self, at: Instant) {
        self.note_garbage(at);
        for span in 0..self.spans.len() {
            self.writer.image.miss(span);
        }
    }

    /// Catches up with the store, which has it down once its last reply has expired.
    fn check_clock(&mut self, now: Instant) {
        if self.state != State::Down && self.writer.up_until().has_passed(now) {
            self.writer.image.lapse();
            self.state = State::Down;
            for span in &mut self.spans {
                span.unanswered = 0;
            }
            self.publish(self.error_cause(), now);
        }
    }

    /// Keeps its `error` up to date. `silence_cause` says why a device might not be heard.
    pub fn tick(&mut self, silence_cause: &ErrorCause, now: Instant) {
        self.silence_cause = silence_cause.clone();
        self.check_clock(now);
        let cause = self.error_cause();
        if let FirstWait::Since(start) = self.first_wait
            && now >= start + self.round * 3
        {
            self.first_wait = FirstWait::Over;
            self.publish(cause, now);
        } else if self.published != Published::Cause(cause.clone()) {
            self.publish(cause, now);
        }
    }

    fn error_cause(&self) -> Option<ErrorCause> {
        match (self.rejected.clone(), self.state) {
            (Some((read, failure)), _) => Some(ErrorCause::Request(read, failure)),
            (None, State::Down) => Some(self.silence_cause.clone()),
            (None, State::PartlyHeard | State::FullyHeard) => None,
        }
    }

    fn publish(&mut self, cause: Option<ErrorCause>, now: Instant) {
        self.published = Published::Cause(cause.clone());
        let presence = if self.state != State::Down {
            Presence::Up
        } else if self.writer.last_success.is_some() || self.first_wait == FirstWait::Over {
            Presence::Down
        } else {
            Presence::Unknown
        };
        self.writer.publish(presence, cause, now);
    }
}
