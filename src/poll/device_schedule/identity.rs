//! What was learnt belongs to one device: when another may be answering, it is read again.

use std::time::{Duration, Instant};

use super::state::{Availability, Contact, Event};
use super::{DeviceSchedule, Goal};
use crate::map::Rate;
use crate::store::{Image, Status};

/// Some devices close the connection after every reply. After the first few times, they are asked
/// who they are only this often.
const REREAD_PAUSE: Duration = Duration::from_secs(10);
const PROMPT_REREADS: u32 = 2;

/// A reply from the device itself, to a request of a poll or in the background.
#[derive(Debug, Clone, Copy)]
pub struct Answer {
    /// The request that it brought data for, unless it is a refusal.
    pub served: Option<usize>,
    /// How often the link has been replaced so far.
    pub reconnections: u64,
    /// A poll of any device on the bus has failed since this one last brought data.
    pub follows_failed_poll: bool,
}

impl DeviceSchedule {
    /// Call before the answer's data is stored.
    pub fn answered(&mut self, answer: Answer, image: &mut Image, now: Instant) {
        // A device that was kept waiting while polls failed may have been out of reach too.
        if answer.follows_failed_poll && self.state.availability == Availability::Overdue {
            self.assume_outage(image, now);
        }
        let before = self.state;
        self.state.apply(Event::Answered);
        let is_new_link = self.reconnections != answer.reconnections;
        self.reconnections = answer.reconnections;
        // Of a device that was down, everything is being read again already.
        if before.availability == Availability::Down || self.goal == Goal::ReadOnce {
            return;
        }
        if before.contact == Contact::Lost || self.serves_refused_values(answer) {
            self.reread(Rate::Slow, now);
            self.reread(Rate::Once, now);
            self.doubt_identity(image, now);
        } else if is_new_link {
            self.reread_on_new_link(image, now);
        }
    }

    /// If live values that it had refused are back, what it refused with them may be back too.
    fn serves_refused_values(&self, answer: Answer) -> bool {
        answer.served.is_some_and(|index| {
            let request = &self.plan.requests[index];
            request.is_unsupported() && request.is_live()
        })
    }

    /// Has the identity read again: at once, unless that has happened too often of late.
    fn reread_on_new_link(&mut self, image: &mut Image, now: Instant) {
        let earliest = self
            .identity_reads_until
            .checked_sub(REREAD_PAUSE * PROMPT_REREADS)
            .unwrap_or(now);
        if now < earliest || self.poll().is_some_and(|poll| poll.has_reread_identity) {
            self.reread(Rate::Once, earliest.max(now) + REREAD_PAUSE);
            return;
        }
        self.reread(Rate::Once, now);
        self.identity_reads_until = self.identity_reads_until.max(now) + REREAD_PAUSE;
        if let Some(poll) = self.poll_mut() {
            poll.has_reread_identity = true;
        }
        self.doubt_identity(image, now);
    }

    fn doubt_identity(&mut self, image: &mut Image, now: Instant) {
        image.doubt();
        self.doubt_refusals(image, now);
    }

    /// Another device need not refuse the same, so what others depend on must be refused twice anew.
    fn doubt_refusals(&mut self, image: &mut Image, now: Instant) {
        for request in &mut self.plan.requests {
            if request.is_unsupported() {
                request.refused_once = false;
            }
            request.silence = request.silence.doubted();
        }
        self.mark_ignored(image, now);
        if self.is_polling() {
            self.add_awaited(image, now);
        }
    }

    /// Its last answer has expired. If it has missed no request, it was only kept waiting, and to
    /// read its settings again would keep the others waiting in turn.
    pub fn expire(&mut self, image: &mut Image, now: Instant) {
        self.state.apply(Event::Expired);
        image.drop_live_values();
        if self.unanswered > 0 || self.state.contact == Contact::Lost {
            self.assume_outage(image, now);
        }
    }

    fn assume_outage(&mut self, image: &mut Image, now: Instant) {
        self.go_down(image, now);
        self.read_all_again(now);
    }

    /// Nothing that was read of it counts for whatever answers next.
    pub(super) fn go_down(&mut self, image: &mut Image, now: Instant) {
        self.state.apply(Event::WentDown);
        image.lapse();
        self.doubt_refusals(image, now);
        self.plan.make_recheck_due(now);
    }

    /// It serves again after refusing everything. Those refusals say nothing of it, and it may be
    /// another device.
    pub(super) fn forget_refusals(&mut self, image: &mut Image, now: Instant) {
        for index in 0..self.plan.requests.len() {
            self.plan
                .mark(index, image, Status::Unsupported, Status::Pending);
        }
        self.plan.reset();
        self.refused_whole_poll = false;
        self.last_failure = None;
        image.drop_live_values();
        image.doubt();
        self.start_polling(now);
    }

    /// It is another device, which may refuse other things.
    pub fn replaced(&mut self, image: &mut Image, now: Instant) {
        let replaced_before = self.replaced_at.replace(now);
        // One whose identity never holds still is not asked for it faster than it is polled.
        if replaced_before.is_some_and(|before| now < before + REREAD_PAUSE) {
            self.plan.make_recheck_due(now);
            self.read_discarded_again(image, now + self.interval.max(REREAD_PAUSE / 10));
            return;
        }
        self.plan.reset();
        // It may yet turn out to be the same one, still starting up.
        self.plan.recheck_soon(now);
        self.known_good = None;
        self.last_failure = None;
        self.start_polling(now);
    }
}
