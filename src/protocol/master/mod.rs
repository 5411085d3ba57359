//! The bus master: reads and writes, each checked, for every protocol.

mod fallback;
mod resynchronise;
mod transport;
mod write;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use write::Written;

use super::framing::{Framing, Kind, Message, MoreBytes, ReplyKey, Subject};
use super::matcher::{Exchange, ReplyMatcher, ReplyUse, UnitState};
use super::{
    Failure, Observer, ReplyForms, Request, SavedOutstanding, Shift, Standing, TrafficCounts,
    TrafficMonitor, layout,
};
use crate::config::BusSettings;
use crate::link::{Link, LinkError, Receiver, now};
use crate::map::{Misfit, Protocol, Read};
use transport::{LongSilence, Transport};

const SYNC_READS_PER_READ: usize = 4;
/// After this many reads in a row that had to connect, the device is one that closes every connection.
const HABITUAL_CONNECTS: u8 = 2;

/// Whom a request is for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target {
    pub protocol: Protocol,
    pub unit: u8,
    pub timeout: Duration,
}

/// The time that a read which was answered kept the bus busy, without any sync reads before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Took {
    Plain(Duration),
    /// Its key was in doubt, so it was believed only after listening on.
    WithCaution {
        until_answer: Duration,
        until_believed: Duration,
    },
    /// It waited behind a late reply.
    Disturbed,
}

pub struct Master {
    transport: Transport,
    data: Vec<u8>,
    /// In a row.
    failed_sync_reads: usize,
    reconnections_taken: u64,
    /// Reads in a row that had to open the link.
    connects_running: u8,
    took: Took,
}

impl Master {
    pub fn new(receiver: Receiver, monitor: TrafficMonitor) -> Self {
        let matcher = ReplyMatcher::new(&receiver.settings, monitor);
        Self {
            transport: Transport::new(Link { receiver }, matcher),
            data: Vec::new(),
            failed_sync_reads: 0,
            reconnections_taken: 0,
            connects_running: 0,
            took: Took::Disturbed,
        }
    }

    /// Takes over its line's outstanding replies, and saves its own there when it is dropped.
    pub fn with_outstanding(mut self, saved: SavedOutstanding) -> Self {
        self.transport.matcher.restore(&saved);
        self.transport.saved = saved;
        self
    }

    /// For a scan, where most requests go unanswered and connecting again would lose a late reply.
    pub fn keeping_its_connection(mut self) -> Self {
        self.transport.long_silence = LongSilence::AbsentUnits;
        self
    }

    /// For a scan on a serial port, where bytes come as they are sent and a long reply need not be waited for.
    pub fn require_prompt_start(&mut self) {
        self.transport.needs_prompt_start = true;
    }

    /// Opens the port without sending anything.
    pub async fn open(&mut self) -> Result<(), LinkError> {
        self.transport.prepare().await
    }

    /// Expects no more replies to earlier requests: only sound once the line has long been quiet.
    pub fn forget_outstanding(&mut self) {
        self.transport.feed(MoreBytes::WillNotCome);
        self.transport.matcher.forget_outstanding();
    }

    pub fn relax_transaction_ids(&mut self) {
        self.transport.matcher.relax_transaction_ids();
    }

    pub fn checks_transactions(&self) -> bool {
        self.transport.matcher.checks_transactions()
    }

    pub fn expect_replies(&mut self, forms: ReplyForms) {
        self.transport.matcher.forms = forms;
    }

    /// It sees what passes on the line, until it is replaced.
    pub fn set_recorder(&mut self, recorder: Option<Arc<dyn Observer>>) {
        self.transport.matcher.monitor.recorders = Vec::from_iter(recorder);
    }

    pub fn receiver(&self) -> &Receiver {
        &self.transport.link.receiver
    }

    pub fn settings(&self) -> &BusSettings {
        &self.receiver().settings
    }

    pub fn traffic(&self) -> TrafficCounts {
        self.transport.matcher.monitor.traffic
    }

    pub fn hears_other_master(&self) -> bool {
        self.transport.matcher.hears_other_master(now())
    }

    /// Whether a lost connection has been replaced since the last call.
    pub fn take_reconnected(&mut self) -> bool {
        let is_news = self.reconnections_taken != self.reconnections();
        self.reconnections_taken = self.reconnections();
        is_news
    }

    /// How often a lost connection has been replaced.
    pub fn reconnections(&self) -> u64 {
        self.transport.reconnections
    }

    /// A sign that a unit's replies were one request behind.
    pub fn take_shift(&mut self) -> Option<Shift> {
        self.transport.matcher.shifts.pop()
    }

    /// When the data of the last successful read arrived.
    pub fn answered_at(&self) -> Instant {
        self.transport.matcher.answered_at.unwrap_or_else(now)
    }

    /// Of the last successful read.
    pub fn took(&self) -> Took {
        self.took
    }

    /// Closes the connection until the next request.
    pub fn release(&mut self) {
        self.transport.release();
    }

    /// Waits, taking in late replies and noticing a closed connection. Safe to cancel.
    pub async fn idle_until(&mut self, deadline: Instant) {
        // The next request opens the link again.
        while self
            .transport
            .listen_until(deadline, |_| false)
            .await
            .is_err()
        {}
    }

    /// The same, but ends early once there is a shift to take.
    pub async fn watch_until(&mut self, deadline: Instant) {
        let has_shift = |matcher: &mut ReplyMatcher| !matcher.shifts.is_empty();
        while self
            .transport
            .listen_until(deadline, has_shift)
            .await
            .is_err()
        {}
    }

    fn framing(&self, target: &Target) -> Framing {
        Framing::of(&target.protocol, self.settings().framing)
    }

    fn unit(&mut self, target: &Target) -> &mut UnitState {
        let id = self.framing(target).unit_id(target.unit);
        self.transport.matcher.unit(id, now())
    }

    /// That of the reply to `read`, by what the unit's replies have shown.
    fn reply_key(&mut self, target: &Target, read: Read) -> ReplyKey {
        let key = self.framing(target).reply_key(read);
        self.unit(target).lookalikes.widen(key)
    }

    /// The same target with a timeout that wastes little time on a dead unit.
    pub fn briefly(&mut self, target: Target) -> Target {
        let id = self.framing(&target).unit_id(target.unit);
        match self.transport.matcher.brief_timeout(id, now()) {
            Some(brief) => Target {
                timeout: brief.min(target.timeout),
                ..target
            },
            None => target,
        }
    }

    /// How far a reply to `read` could be trusted now.
    pub fn standing(&mut self, target: &Target, read: Read) -> Standing {
        if self.transport.matcher.checks_transactions() {
            return Standing::Clear;
        }
        let key = self.reply_key(target, read);
        self.unit(target).outstanding.standing(key)
    }

    /// Whether the reply to an earlier request could pass for that to `read`.
    pub fn is_in_doubt(&mut self, target: &Target, read: Read) -> bool {
        let key = self.reply_key(target, read);
        match self.standing(target, read) {
            Standing::Clear => false,
            // The refusal may have been a late one, and then the refused request's reply is still to come.
            Standing::Stray => {
                let outstanding = &self.unit(target).outstanding;
                outstanding.is_waiting_for(Kind::Refusal(0), key)
            }
            Standing::Overtaken | Standing::Owed => true,
        }
    }

    /// `read` tries out what the unit refuses, so a refusal of it is no sign of noise.
    pub fn expect_refusal(&mut self, target: &Target, read: Read) {
        self.unit(target).outstanding.expect_refusal(read);
    }

    /// The data of the last successful read: registers as on the wire, a byte for each coil, or an object,
    /// whose length the device decides.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// A frame that came during the last read, and is not of the target's map. It is empty if none did.
    pub fn misfit_frame(&self) -> &[u8] {
        &self.transport.matcher.misfit_frame
    }

    /// Reads once. If an earlier reply could pass for this one, it first shows that the unit is in step
    /// with one of `sync_reads`: other reads that the unit is likely to answer, best first.
    pub async fn read(
        &mut self,
        target: &Target,
        read: Read,
        sync_reads: &(dyn Fn() -> Vec<Read> + Sync),
    ) -> Result<(), Failure> {
        self.transport.matcher.misfit_frame.clear();
        for _ in 0..SYNC_READS_PER_READ {
            let lead_time = self.prepare().await?;
            let standing = self.standing(target, read);
            if standing == Standing::Owed {
                self.resynchronise(target, read, sync_reads()).await?;
                continue;
            }
            let started = now();
            let late_before = self.traffic().late;
            self.ask(target, read, ReplyUse::Data).await?;
            let until = |end: Instant| lead_time + end.saturating_duration_since(started);
            self.took = if self.traffic().late != late_before {
                Took::Disturbed
            } else if standing == Standing::Clear {
                Took::Plain(until(self.answered_at()))
            } else {
                Took::WithCaution {
                    until_answer: until(self.answered_at()),
                    until_believed: until(now()),
                }
            };
            return Ok(());
        }
        Err(Failure::Ambiguous)
    }

    /// Gets ready to send, and gives the time that this takes on a healthy bus: the pause between requests,
    /// and for a device that needs it every time, connecting.
    async fn prepare(&mut self) -> Result<Duration, Failure> {
        let started = now();
        let connections_before = self.traffic().connections;
        self.transport.prepare().await.map_err(Failure::Link)?;
        if self.traffic().connections == connections_before {
            self.connects_running = 0;
        } else {
            self.connects_running = self.connects_running.saturating_add(1);
        }
        if self.connects_running >= HABITUAL_CONNECTS {
            return Ok(now() - started);
        }
        Ok(self.settings().pause())
    }

    fn reply_time(&self, target: &Target, read: Read) -> Duration {
        let (_, reply_bytes) = self.framing(target).sizes(read);
        self.settings().wire_time(reply_bytes)
    }

    /// `message` is a way to ask for `read`.
    async fn ask_with(
        &mut self,
        target: &Target,
        read: Read,
        message: Message<'_>,
        reply_use: ReplyUse,
    ) -> Result<(), Failure> {
        let framing = self.framing(target);
        let exchange = Exchange {
            request: Request {
                key: self.reply_key(target, read),
                ..Request::reading(framing.clone(), target.unit, read)
            },
            reply_use,
            timeout: target.timeout,
            reply_time: self.reply_time(target, read),
        };
        self.data.clear();
        // Where a write asks for a frame, a bare acknowledgement means that the frame was lost or damaged.
        if self.transport.exchange(exchange, message).await? != Kind::Reply {
            return Err(Failure::Crc);
        }
        if reply_use == ReplyUse::Resynchronisation {
            return Ok(());
        }
        self.take_answer(&framing, read)
    }

    fn take_answer(&mut self, framing: &Framing, read: Read) -> Result<(), Failure> {
        let matcher = &self.transport.matcher;
        layout::reply_data(framing, read, &matcher.answer, &mut self.data)
            .ok_or(Failure::WrongLength)?;
        match matcher.answer_subject {
            (Subject::OtherDialect, _) => Err(Failure::Misfit(Misfit::Dialect)),
            (Subject::Misfit, _) => Err(Failure::Misfit(layout::why_misfit(
                framing, read, &self.data,
            ))),
            (_, Some(record)) => layout::keep_record(framing, read, record, &mut self.data)
                .ok_or(Failure::WrongLength),
            (_, None) => Ok(()),
        }
    }
}
