//! Which requests make up a poll, and in what order.

use std::time::Instant;

use super::state::{Activity, Event, PollKind};
use super::{DeviceSchedule, Goal, Purpose};
use crate::map::{Rate, Read};
use crate::poll::adaptive_plan::{
    Importance, Phase, PlannedRequest, PollStep, Position, StepEvent,
};
use crate::protocol::framing::ReplyKey;
use crate::store::Image;

/// What has happened so far in one poll. Any of these can go together.
#[derive(Debug, Clone, Copy)]
pub struct Poll {
    /// When it should have begun.
    pub due: Instant,
    pub any_served: bool,
    /// Other than by a refusal.
    pub any_failed: bool,
    /// Something that had been served before was refused.
    pub any_newly_refused: bool,
    pub last_read: Option<Read>,
    /// The last number given to a [`PollStep::Again`].
    pub repeats: u32,
    /// A new connection has had the identity read again.
    pub has_reread_identity: bool,
}

impl Poll {
    pub fn new(due: Instant) -> Self {
        Self {
            due,
            any_served: false,
            any_failed: false,
            any_newly_refused: false,
            last_read: None,
            repeats: 0,
            has_reread_identity: false,
        }
    }
}

/// The least is sent first. The fields count in their order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PollOrder {
    again: u32,
    /// A device that is not up gets one chance to answer, so it is asked the likeliest thing.
    is_not_opening_read: bool,
    /// Requests that keep failing cannot end a poll before the others have been sent.
    failures: u8,
    /// While requests go unanswered, those that were never served might end a poll that has brought nothing.
    may_be_ignored: bool,
    rate: Rate,
    /// Values go before the flags that they depend on, which then confirm them.
    position: Position,
    /// A repeated reply cannot pass for one with another key.
    has_last_key: bool,
}

impl DeviceSchedule {
    /// The next request of the poll under way, or of the one that it is waiting for.
    pub fn next_in_poll(&mut self, image: &mut Image, now: Instant) -> Option<(Purpose, Read)> {
        if let Activity::Waiting { kind, .. } = self.state.activity {
            self.update_skipped(image, now);
            self.begin_poll(kind, image, now);
        }
        let opening_read = self.opening_read();
        let last_read = self.poll()?.last_read;
        let last_key = last_read.map(|read| self.reply_key(read));
        let next = self
            .pending_in_poll()
            .min_by_key(|(_, request)| self.poll_order(request, opening_read, last_key));
        let Some((index, request)) = next else {
            self.state.apply(Event::PollEmpty);
            // Its last request may have been dropped between two steps, and nothing else would wake it.
            if self.goal == Goal::KeepPolling {
                self.state
                    .apply(Event::PollDue(now + self.interval, PollKind::Regular));
            }
            return None;
        };
        Some((Purpose::Poll(index), request.read))
    }

    /// What a device that is not up is asked first.
    fn opening_read(&self) -> Option<Read> {
        if self.is_up() {
            return None;
        }
        if self.known_good.is_some() {
            return self.known_good;
        }
        let first_live = self
            .plan
            .requests
            .iter()
            .find(|request| request.is_live() && !request.is_skipped());
        first_live.map(|request| request.read)
    }

    fn reply_key(&self, read: Read) -> ReplyKey {
        self.plan.original.cost.framing.reply_key(read)
    }

    fn poll_order(
        &self,
        request: &PlannedRequest,
        opening_read: Option<Read>,
        last_key: Option<ReplyKey>,
    ) -> PollOrder {
        let position = match (request.step, request.positions.before) {
            (PollStep::Before, Some(before)) => before,
            _ => request.positions.main,
        };
        let is_opening_read = Some(request.read) == opening_read
            && (self.known_good.is_some() || request.failures == 0)
            && (position.phase != Phase::Scaled || self.failures > 0);
        PollOrder {
            again: match request.step {
                PollStep::Again(number) => number,
                _ => 0,
            },
            is_not_opening_read: !is_opening_read,
            failures: request.failures,
            may_be_ignored: self.failures.max(self.unanswered.into()) > 0
                && self.polls > 0
                && !request.support.was_served()
                && request.importance != Importance::Vital,
            rate: request.rate,
            position,
            has_last_key: Some(self.reply_key(request.read)) == last_key,
        }
    }

    fn begin_poll(&mut self, kind: PollKind, image: &Image, now: Instant) {
        self.state.apply(Event::PollBegan);
        for request in &mut self.plan.requests {
            request.step = first_step(request, kind, self.known_good);
            request.waits_for_poll = false;
        }
        self.add_awaited(image, now);
        if !self.has_more_in_poll() {
            self.add_any_request();
        }
    }

    /// With no live request left, another shows whether the device is still there.
    fn add_any_request(&mut self) {
        let requests = self.plan.requests.iter_mut();
        let likeliest = requests
            .filter(|request| request.may_be_served())
            .min_by_key(|request| (request.failures, request.support));
        if let Some(request) = likeliest {
            request.advance(StepEvent::Added);
        }
    }

    fn pending_in_poll(&self) -> impl Iterator<Item = (usize, &PlannedRequest)> {
        let requests = self.plan.requests.iter().enumerate();
        requests.filter(|(_, request)| request.step.is_pending())
    }

    pub(super) fn has_more_in_poll(&self) -> bool {
        self.pending_in_poll().next().is_some()
    }

    /// Whether what the poll has brought should be published before it goes on: all that is left has
    /// failed before and may time out, or is about to replace values that have just been confirmed.
    pub(super) fn should_publish_early(&self) -> bool {
        let mut should = false;
        for (index, request) in self.pending_in_poll() {
            if request.failures == 0 && !request.step.is_again() {
                return false;
            }
            should |= request.failures > 0 || self.plan.is_dependent(index);
        }
        should
    }

    /// A request has been served. What its values depend on must be read after them.
    pub(super) fn advance_poll(&mut self, served: usize) {
        let request = &mut self.plan.requests[served];
        let was_main_read = matches!(request.step, PollStep::Main | PollStep::Repeat);
        request.advance(StepEvent::Served);
        if was_main_read && let Activity::Polling(poll) = &mut self.state.activity {
            for dependency in &self.plan.dependencies {
                let needed = &mut self.plan.requests[dependency.needed];
                if dependency.dependent == served && needed.step == PollStep::Done {
                    poll.repeats += 1;
                    needed.advance(StepEvent::DependentServed(poll.repeats));
                }
            }
        }
    }

    pub fn is_live_read(&self, purpose: Purpose) -> bool {
        matches!(purpose, Purpose::Poll(index) if self.plan.requests[index].is_live())
    }

    /// Whether a read is not of one moment with the one before: it starts a poll, or is outside any.
    pub fn starts_round(&self, purpose: Purpose) -> bool {
        match (purpose, self.poll()) {
            (Purpose::Poll(_), Some(poll)) => poll.last_read.is_none(),
            _ => true,
        }
    }
}

fn first_step(request: &PlannedRequest, kind: PollKind, known_good: Option<Read>) -> PollStep {
    let is_in_first_poll = kind == PollKind::First
        && request.support.is_regular()
        && (request.is_live() || Some(request.read) == known_good);
    let is_wanted = request.is_polled() || is_in_first_poll || request.waits_for_poll;
    if !is_wanted {
        PollStep::Out
    } else if request.positions.before.is_some() && request.failures == 0 {
        PollStep::Before
    } else {
        PollStep::Main
    }
}
