//! The states of a polled device, and what moves it between them: see [`State::apply`].

use std::time::Instant;

use super::poll::Poll;

/// Whether its readings are published.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Availability {
    Down,
    Up,
    /// Its last answer has expired although it missed no request: it was only kept waiting. It is
    /// published as down, but what was read of it is kept.
    Overdue,
}

/// How its polls have gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Contact {
    /// No poll has ended since it started, returned, or refused everything.
    Unconfirmed,
    /// Its last poll was answered. Only in this state does it get background reads.
    Answering,
    /// A whole poll has failed, so whatever answers next may be another device.
    Lost,
}

/// What its bus does for it next.
#[derive(Debug, Clone, Copy)]
pub enum Activity {
    /// For its next poll.
    Waiting { due: Instant, kind: PollKind },
    /// Nothing else is sent on the bus meanwhile.
    Polling(Poll),
    /// It is not polled, and gets one short read now and then.
    Probing { due: Instant },
    /// Nothing is due, as at the end of a single read.
    Idle,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PollKind {
    /// After a start or a return. It also tries the live requests that kept failing.
    First,
    Regular,
    /// Values wait for it, so background reads do not delay it.
    Hurried,
}

#[derive(Debug, Clone, Copy)]
pub enum Event {
    /// A request of a poll or in the background drew data or a refusal.
    Answered,
    /// There is data to publish.
    Served,
    /// Its last answer has expired.
    Expired,
    /// It has failed too often, or was overdue while polls failed.
    WentDown,
    PollDue(Instant, PollKind),
    PollWantedBy(Instant),
    PollBegan,
    /// Something was served, or all was refused.
    PollAnswered,
    PollFailed,
    /// The poll has no request to send.
    PollEmpty,
    PollingStopped,
    ProbeDue(Instant),
    ProbeWantedBy(Instant),
}

#[derive(Debug, Clone, Copy)]
pub struct State {
    pub availability: Availability,
    pub contact: Contact,
    pub activity: Activity,
}

impl State {
    pub const START: Self = Self {
        availability: Availability::Down,
        contact: Contact::Unconfirmed,
        activity: Activity::Idle,
    };

    pub fn apply(&mut self, event: Event) {
        self.availability = match (self.availability, event) {
            (_, Event::Served) => Availability::Up,
            (Availability::Up, Event::Expired) => Availability::Overdue,
            (Availability::Overdue, Event::Answered) => Availability::Down,
            (_, Event::WentDown) => Availability::Down,
            (same, _) => same,
        };
        self.contact = match (self.contact, event) {
            (_, Event::PollAnswered) => Contact::Answering,
            (_, Event::PollFailed) => Contact::Lost,
            (Contact::Lost, Event::Answered) => Contact::Unconfirmed,
            (Contact::Answering, Event::PollingStopped) => Contact::Unconfirmed,
            (same, _) => same,
        };
        self.activity = match (self.activity, event) {
            (_, Event::PollDue(due, kind)) => Activity::Waiting { due, kind },
            (Activity::Waiting { due, kind }, Event::PollWantedBy(by)) if by < due => {
                Activity::Waiting { due: by, kind }
            }
            (Activity::Waiting { due, .. }, Event::PollBegan) => Activity::Polling(Poll::new(due)),
            (_, Event::PollAnswered | Event::PollFailed | Event::PollEmpty) => Activity::Idle,
            (_, Event::PollingStopped) => Activity::Idle,
            (_, Event::ProbeDue(due)) => Activity::Probing { due },
            (Activity::Probing { due }, Event::ProbeWantedBy(by)) if by < due => {
                Activity::Probing { due: by }
            }
            (same, _) => same,
        };
    }
}
