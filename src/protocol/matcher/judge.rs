//! Decides which request one whole frame belongs to.

use std::time::Instant;

use super::ReplyMatcher;
use super::in_flight::{InFlight, Progress};
use super::outstanding::{Owner, Standing};
use super::shift::{self, Shift};
use super::unit::UnitState;
use crate::protocol::framing::modbus::tcp;
use crate::protocol::framing::{Frame, Header, Kind, ReplyKey, Stated, Subject};
use crate::protocol::{Cure, Failure, Request, Verdict};

/// A frame, as the steps of judging it see it.
struct Received<'a> {
    frame: &'a Frame<'a>,
    /// With the unit and the key that it is filed under.
    header: Header,
    payload: &'a [u8],
    /// From its first byte to the end of what has arrived.
    bytes: &'a [u8],
    at: Instant,
}

impl ReplyMatcher {
    /// `bytes` starts with the frame and runs to the end of what has arrived.
    pub(super) fn take_frame(&mut self, frame: &Frame, bytes: &[u8], now: Instant) {
        let Some(admitted) = self.forms.admit(frame) else {
            return self.reject_bent(frame, &bytes[..frame.length]);
        };
        let header = self.header_of(&admitted);
        if frame.subject.is_misfit() && self.in_flight.is_some() {
            self.misfit_frame.clear();
            self.misfit_frame.extend_from_slice(&bytes[..frame.length]);
        }
        // What a resynchronising read takes for its answer may be the earlier reply.
        let is_ours = self
            .in_flight
            .as_ref()
            .is_some_and(InFlight::takes_only_its_own);
        let mut space = std::mem::take(&mut self.decoding_space);
        let payload = frame.payload.decoded(&mut space);
        let verdict = self.judge(&Received {
            frame,
            header,
            payload,
            bytes,
            at: now,
        });
        self.decoding_space = space;

        let read = match &self.in_flight {
            // A spoiled exchange may hold another master's reply, from any address.
            Some(in_flight)
                if verdict == Verdict::Accepted && in_flight.spoiled.is_none() && is_ours =>
            {
                in_flight.request().read
            }
            _ => None,
        };
        self.monitor.note(
            &self.framing,
            verdict,
            &bytes[..frame.length],
            Some(frame),
            read,
        );
    }

    /// Like a damaged frame, it settles no request.
    fn reject_bent(&mut self, frame: &Frame, bytes: &[u8]) {
        let cure = self.cure_for(frame);
        self.monitor.note_bent(frame, bytes, cure);
        if let Some(in_flight) = &mut self.in_flight {
            in_flight.saw_damage(cure.map_or(Failure::Garbage, Failure::Bent));
        }
    }

    /// The keys with which the frame would answer the request in flight.
    fn cure_for(&self, frame: &Frame) -> Option<Cure> {
        let request = self.in_flight.as_ref()?.request();
        let fits = request.framing == frame.framing
            && request
                .key
                .is_answered_by(frame.kind, self.checked(frame.key));
        self.forms.cure(request.unit, frame).filter(|_| fits)
    }

    /// What the frame is filed under.
    fn header_of(&self, frame: &Frame) -> Header {
        let mut header = Header {
            unit: self.answering_for.unwrap_or(frame.unit),
            kind: frame.kind,
            key: self.checked(frame.key),
        };
        let Some(request) = self.in_flight.as_ref().map(InFlight::request) else {
            return header;
        };
        if frame.units().contains(&request.unit) {
            header.unit = request.unit;
        } else if self.answers_in_place_of(request, frame) {
            header.unit = request.unit;
            let unsupported = self
                .framing
                .objects()
                .and_then(|frames| frames.file.refusals.unsupported.first());
            // The relay has given its own data, which it cannot fetch from others.
            if let (Kind::Reply, Subject::Sender, Some(&code)) =
                (frame.kind, frame.subject, unsupported)
            {
                header.kind = Kind::Refusal(code);
                header.key = ReplyKey::of_refusal(header.key.function);
            }
        }
        header
    }

    /// Whether a frame that names only its sender is a relay's answer to a request for another unit.
    fn answers_in_place_of(&self, request: &Request, frame: &Frame) -> bool {
        let sender = self.units.get(&self.framing.unit_id(frame.unit));
        self.framing.is_relayed()
            && !matches!(frame.subject, Subject::Named | Subject::Records(_))
            && request.key.is_answered_by(frame.kind, frame.key)
            && sender.is_none_or(|sender| sender.outstanding.owed(frame.key).next().is_none())
    }

    fn judge(&mut self, received: &Received) -> Verdict {
        if received.header.kind == Kind::Request {
            return self.take_other_masters_request(received);
        }
        if self.take_unasked_error(received.frame) {
            return Verdict::Foreign;
        }
        let may_shift = self.may_shift(received);
        let is_spliced = self.is_spliced(received);
        self.sender(received).lookalikes.note(received.header.key);
        let owner = self.find_owner(received);
        let verdict = match owner {
            Owner::Current => Verdict::Accepted,
            Owner::Earlier => Verdict::Late,
            Owner::Nobody => self.take_stray(received, may_shift),
        };
        let cure = self.cure_for(received.frame);
        let Some(in_flight) = &mut self.in_flight else {
            return verdict;
        };
        if !in_flight.request().is_answered_by(received.header) {
            if owner == Owner::Nobody {
                in_flight.saw_mismatch(received.header, cure);
            }
            return verdict;
        }
        if is_spliced {
            in_flight.spoiled = Some(Failure::Truncated);
            return Verdict::Ambiguous;
        }
        // Only now does it show that the earlier request's reply is like this one's. Either may come first.
        let has_shape = matches!(received.header.key.stated, Stated::Shapes { .. });
        if has_shape
            && owner == Owner::Earlier
            && in_flight.answer().is_none()
            && !in_flight.is_sync_read()
        {
            in_flight.spoiled = Some(Failure::Ambiguous);
        }
        self.consider(received, owner, may_shift).unwrap_or(verdict)
    }

    fn sender(&mut self, received: &Received) -> &mut UnitState {
        self.units
            .entry(self.framing.unit_id(received.header.unit))
            .or_default()
    }

    /// Its reply is now outstanding too, and spoils a request of ours with the same key.
    fn take_other_masters_request(&mut self, received: &Received) -> Verdict {
        let Header { unit, key, .. } = received.header;
        self.other_master_at = Some(received.at);
        self.sender(received)
            .outstanding
            .add(key, Standing::Owed, received.at);
        if let Some(in_flight) = &mut self.in_flight
            && in_flight.request().unit == unit
            && in_flight.request().key.overlaps(key)
        {
            in_flight.spoiled = Some(Failure::OtherMaster);
        }
        Verdict::Request
    }

    /// Some devices also report an error after noise. That settles no request, and the answer may follow.
    fn take_unasked_error(&mut self, frame: &Frame) -> bool {
        let Some((refusal, code)) = frame.refusal() else {
            return false;
        };
        if !frame.framing.comes_unasked(refusal) {
            return false;
        }
        // Code 0 says that all is well.
        if let Some(in_flight) = &mut self.in_flight
            && code != 0
        {
            in_flight.likely_cause = Some(Failure::Refused(refusal, code));
        }
        true
    }

    /// Whether a surplus reply could pass for this frame's kind of answer unnoticed.
    fn may_shift(&self, received: &Received) -> bool {
        !self.checks_transactions
            && !received.header.kind.is_refusal()
            && !self.hears_other_master(received.at)
    }

    /// Modbus TCP has no checksum, so a reply that broke off would be made whole by the start of a late one.
    fn is_spliced(&mut self, received: &Received) -> bool {
        let starts_inside =
            |transaction| tcp::holds_start_of_reply(received.frame, received.bytes, transaction);
        self.checks_transactions
            && self
                .sender(received)
                .outstanding
                .unanswered_transactions()
                .any(starts_inside)
    }

    /// Settles the outstanding request that the frame is for, and notes it if that is an earlier one.
    fn find_owner(&mut self, received: &Received) -> Owner {
        let Header { kind, key, .. } = received.header;
        let in_flight = self.in_flight.as_ref();
        let request = in_flight.map(InFlight::request);
        let fits = request.is_some_and(|request| request.is_answered_by(received.header));
        let fits_but_for_unit =
            !fits && request.is_some_and(|request| request.key.is_answered_by(kind, key));
        // What a sync read takes for its answer may be just that, if the earlier request was ignored.
        let may_answer_sync_read = fits
            && in_flight.is_some_and(|in_flight| {
                in_flight.is_sync_read() && in_flight.progress == Progress::Waiting
            });

        let sender = self.sender(received);
        let asked_at = sender.outstanding.owed(key).next();
        // What may be the answer under a wrong unit id must not settle that unit's request.
        let owner = if fits_but_for_unit && sender.outstanding.is_waiting_for(kind, key) {
            Owner::Earlier
        } else {
            sender.give_up_at = None;
            sender.outstanding.settle(kind, key)
        };
        if owner == Owner::Earlier && !may_answer_sync_read {
            sender.note_late_reply(asked_at, received.at);
        }
        owner
    }

    /// A frame that nobody asked for puts its key in doubt, and may show that the answers before were shifted.
    fn take_stray(&mut self, received: &Received, may_shift: bool) -> Verdict {
        let Header { unit, kind, key } = received.header;
        let sender = self.sender(received);
        if !kind.is_refusal() {
            sender.outstanding.add(key, Standing::Stray, received.at);
        }
        if may_shift
            && let Some(since) = sender.answers.surplus(key, shift::digest(received.payload))
        {
            self.shifts.push(Shift { unit, since });
        }
        // It is how the master of a bank speaks.
        if received.frame.unasked_read().is_some() {
            self.other_master_at = Some(received.at);
        }
        Verdict::Foreign
    }

    /// Gives a frame that fits the request in flight to it; `None` if that changes nothing.
    fn consider(&mut self, received: &Received, owner: Owner, may_shift: bool) -> Option<Verdict> {
        let Received {
            header,
            payload,
            at,
            ..
        } = *received;
        let in_flight = self.in_flight.as_mut()?;
        let sender = self.units.get_mut(&self.framing.unit_id(header.unit))?;
        if owner == Owner::Current {
            sender.note_latency(
                at.saturating_duration_since(in_flight.sent_at + in_flight.exchange.reply_time),
            );
        }
        let has_other_shapes = !header.kind.is_refusal() && header.key != in_flight.request().key;
        if has_other_shapes && sender.outstanding.standing(header.key) != Standing::Clear {
            in_flight.doubt_data();
        }
        let verdict = in_flight.consider(header.kind, payload, owner, &mut self.answer, at)?;
        if verdict == Verdict::Accepted {
            self.answered_at = Some(at);
            self.answer_subject = (
                received.frame.subject,
                received.frame.record_of(header.unit),
            );
            if may_shift && !in_flight.is_sync_read() {
                in_flight.guard_against_shift(header.key, payload, sender, at);
            }
        }
        Some(verdict)
    }
}
