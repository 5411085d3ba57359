//! Decides what every byte that the master receives is, and whether the request in flight has its answer.
//! No I/O. docs/architecture.md follows a late reply through it.

mod in_flight;
mod judge;
mod lookalikes;
mod outstanding;
mod read_form;
mod saved;
mod shift;
#[cfg(test)]
mod tests;
mod unit;

use std::time::{Duration, Instant};

pub use in_flight::{Exchange, ReplyUse};
pub use outstanding::Standing;
pub use read_form::ReadForm;
pub use saved::SavedOutstanding;
pub use shift::Shift;
pub use unit::UnitState;

use super::framing::{
    self, Expecting, Found, Framing, Kind, MoreBytes, ReplyKey, Search, Subject, UnitId,
};
use super::{Failure, Refusal, ReplyForms, Request, TrafficMonitor, Verdict};
use crate::config::{BusSettings, ModbusFraming};
use in_flight::{InFlight, Progress};
use saved::Units;

/// How long a sign of another master, or of late replies, colours what follows.
pub const RECENT: Duration = Duration::from_secs(15);
/// What a device may take beyond twice its usual time and still be on time.
pub const JITTER: Duration = Duration::from_millis(100);
/// A reply is waited for this many timeouts and at least this long, and is then in doubt for as long again.
const HORIZON_TIMEOUTS: u32 = 20;
const SHORTEST_HORIZON: Duration = Duration::from_secs(15);

/// Whether the adapter returns what is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Echo {
    Unknown,
    Absent,
    Present,
}

pub struct ReplyMatcher {
    pub monitor: TrafficMonitor,
    pub forms: ReplyForms,
    /// The last request as it went on the wire, to know its echo by.
    pub sent: Vec<u8>,
    /// The payload of the last answer.
    pub answer: Vec<u8>,
    /// Whose data it holds, and which of its records was asked for.
    pub answer_subject: (Subject, Option<u8>),
    /// The last frame that came for a request, and is not of its map.
    pub misfit_frame: Vec<u8>,
    /// When it arrived, which may be well before it is believed.
    pub answered_at: Option<Instant>,
    /// Noticed, and yet to be acted on.
    pub shifts: Vec<Shift>,
    units: Units,
    in_flight: Option<InFlight>,
    /// That of the last request, in which what follows it is read.
    framing: Framing,
    /// The unit of the last request, if its reply may name another.
    answering_for: Option<u8>,
    echo: Echo,
    checks_transactions: bool,
    horizon: Duration,
    other_master_at: Option<Instant>,
    /// For a payload that is in hexadecimal on the wire.
    decoding_space: Vec<u8>,
}

fn is_recent(at: Option<Instant>, now: Instant) -> bool {
    at.is_some_and(|at| now < at + RECENT)
}

impl ReplyMatcher {
    pub fn new(settings: &BusSettings, monitor: TrafficMonitor) -> Self {
        Self {
            monitor,
            forms: ReplyForms::new([], settings.relaxed_length),
            sent: Vec::new(),
            answer: Vec::new(),
            answer_subject: Default::default(),
            misfit_frame: Vec::new(),
            answered_at: None,
            shifts: Vec::new(),
            units: Units::new(),
            in_flight: None,
            framing: Framing::Modbus(settings.framing),
            answering_for: None,
            echo: Echo::Unknown,
            checks_transactions: settings.framing == ModbusFraming::Tcp
                && !settings.relaxed_transaction_id,
            horizon: (settings.timeout * HORIZON_TIMEOUTS).max(SHORTEST_HORIZON),
            other_master_at: None,
            decoding_space: Vec::new(),
        }
    }

    pub fn checks_transactions(&self) -> bool {
        self.checks_transactions
    }

    pub fn relax_transaction_ids(&mut self) {
        self.checks_transactions = false;
    }

    /// The link is new, and may be through another adapter.
    pub fn forget_echo(&mut self) {
        self.echo = Echo::Unknown;
    }

    pub fn forget_outstanding(&mut self) {
        for unit in self.units.values_mut() {
            *unit = UnitState {
                read_form: unit.read_form,
                ..UnitState::default()
            };
        }
    }

    /// Takes over what an earlier master on this line was waiting for. A transaction id makes that needless.
    pub fn restore(&mut self, saved: &SavedOutstanding) {
        if !self.checks_transactions {
            self.units = saved.take();
        }
    }

    /// Leaves what is outstanding, the request in flight included, to the next master on this line.
    pub fn save(&mut self, saved: &SavedOutstanding, now: Instant) {
        if self.checks_transactions {
            return;
        }
        for unit in self.units.values_mut() {
            unit.outstanding.end();
        }
        saved.save(std::mem::take(&mut self.units), now + self.horizon * 2);
    }

    pub fn hears_other_master(&self, now: Instant) -> bool {
        is_recent(self.other_master_at, now)
    }

    pub fn unit(&mut self, id: UnitId, now: Instant) -> &mut UnitState {
        let unit = self.units.entry(id).or_default();
        unit.outstanding.age(now, self.horizon);
        unit
    }

    /// A short timeout for a unit that is probably dead, unless it has just shown itself to be slow.
    pub fn brief_timeout(&mut self, id: UnitId, now: Instant) -> Option<Duration> {
        if self.unit(id, now).has_been_late(now) {
            return None;
        }
        let slowest = self.units.values().map(|unit| unit.latency).max();
        Some(slowest.unwrap_or_default() * 2 + JITTER / 2)
    }

    /// Call once `sent` is on its way; its last byte leaves at `sent_at`.
    pub fn begin(&mut self, exchange: Exchange, sent_at: Instant) {
        let Request {
            framing,
            unit,
            key,
            read,
        } = exchange.request.clone();
        self.monitor
            .note(&framing, Verdict::Sent, &self.sent, None, read);
        let has_other_master = self.hears_other_master(sent_at);
        let state = self.unit(framing.unit_id(unit), sent_at);
        let in_flight = InFlight::new(exchange, sent_at, state, has_other_master);
        state.give_up_at.take_if(|(awaited, _)| *awaited == key);
        state.outstanding.begin(key, sent_at);
        state.last_key = Some(key);
        self.in_flight = Some(in_flight);
        self.answering_for = framing.any_unit_answers(unit).then_some(unit);
        self.framing = framing;
    }

    /// Until when to keep listening; `None` once the outcome is certain.
    pub fn deadline(&self) -> Option<Instant> {
        self.in_flight.as_ref()?.deadline()
    }

    /// Whether the deadline is only the end of a pause after a run of frames, which may be another request's.
    pub fn awaits_pause(&self) -> bool {
        self.in_flight.as_ref().is_some_and(InFlight::awaits_pause)
    }

    /// Whether any unit with this framing answers its usual read.
    pub fn has_usual_reader(&self, framing: &Framing) -> bool {
        let mut units = self.units.iter();
        units.any(|(id, unit)| *id == framing.unit_id(id.unit) && unit.read_form.is_usual())
    }

    /// Consumes what can be understood of `inbox`, or all of it if no more comes.
    pub fn feed(&mut self, inbox: &mut Vec<u8>, now: Instant, more_bytes: MoreBytes) {
        let mut used = 0;
        while used < inbox.len() {
            let rest = &inbox[used..];
            let search = self.search(rest, more_bytes);
            self.take_junk(&rest[..search.junk], &search, more_bytes);
            used += search.junk;
            if let Some(in_flight) = &mut self.in_flight {
                in_flight.expect_pause(search.awaits_pause, now);
            }
            match search.found {
                Found::Nothing => break,
                Found::Echo => used += self.take_echo(),
                Found::Frame(frame) => {
                    self.take_frame(&frame, &inbox[used..], now);
                    used += frame.length;
                }
            }
        }
        inbox.drain(..used);
    }

    fn search<'a>(&self, bytes: &'a [u8], more_bytes: MoreBytes) -> Search<'a> {
        let is_awaited = |unit, key| self.awaits(unit, key);
        let framings = std::slice::from_ref(&self.framing);
        let expecting = Expecting::Replies(&is_awaited);
        let mut search =
            framing::search(framings, bytes, self.echo_pattern(), expecting, more_bytes);
        if more_bytes == MoreBytes::WillNotCome && search.found == Found::Nothing {
            search.junk = bytes.len();
        }
        search
    }

    fn awaits(&self, unit: u8, key: ReplyKey) -> bool {
        let key = self.checked(key);
        let sender = self.forms.sender(&self.framing, unit);
        let id = self.framing.unit_id(self.answering_for.unwrap_or(sender));
        let is_waiting = |unit: &UnitState| {
            // A reply with a false length is found only if it is awaited, and a surplus one must be found too.
            let may_be_surplus =
                self.forms.relaxed_length && unit.last_key.is_some_and(|last| last.overlaps(key));
            may_be_surplus || unit.outstanding.is_waiting_for(Kind::Reply, key)
        };
        self.units.get(&id).is_some_and(is_waiting) || self.has_transaction_in_flight(key)
    }

    /// Then it is meant for that request, whatever else is wrong with it.
    fn has_transaction_in_flight(&self, key: ReplyKey) -> bool {
        let request = self.in_flight.as_ref().map(InFlight::request);
        self.checks_transactions
            && request.is_some_and(|request| request.key.transaction == key.transaction)
    }

    /// The key without a transaction id that is not to be trusted.
    fn checked(&self, key: ReplyKey) -> ReplyKey {
        let transaction = if self.checks_transactions {
            key.transaction
        } else {
            0
        };
        ReplyKey { transaction, ..key }
    }

    /// Functions 5 and 6 are acknowledged by a copy of the request, so the first copy is the echo unless
    /// the adapter is known to have none.
    fn echo_pattern(&self) -> &[u8] {
        let is_acknowledgement = self.in_flight.as_ref().is_some_and(|in_flight| {
            matches!(in_flight.request().key.function, 5 | 6)
                && (in_flight.echoes > 0 || self.echo == Echo::Absent)
        });
        if is_acknowledgement { &[] } else { &self.sent }
    }

    fn take_junk(&mut self, junk: &[u8], search: &Search, more_bytes: MoreBytes) {
        self.monitor.note_junk(&self.framing, junk, search.damaged);
        let Some(in_flight) = &mut self.in_flight else {
            return;
        };
        in_flight.junk_bytes += junk.len();
        if search.damaged {
            in_flight.saw_damage(Failure::Crc);
        } else if search.unfinished && more_bytes == MoreBytes::WillNotCome {
            in_flight.saw_damage(Failure::Truncated);
        }
    }

    /// Gives its length.
    fn take_echo(&mut self) -> usize {
        self.monitor
            .note(&self.framing, Verdict::Echo, &self.sent, None, None);
        if let Some(in_flight) = &mut self.in_flight {
            in_flight.echoes += 1;
        }
        self.sent.len()
    }

    /// Ends the request in flight. On success, its payload is in `answer`.
    pub fn finish(&mut self, now: Instant) -> Result<Kind, Failure> {
        let Some(in_flight) = self.in_flight.take() else {
            return Err(Failure::Silence);
        };
        let request = in_flight.request();
        let has_other_master = self.hears_other_master(now);
        let has_transactions = self.checks_transactions;
        let unit = self.unit(request.framing.unit_id(request.unit), now);
        let is_still_outstanding = unit.outstanding.end();
        let failure = match (&in_flight.spoiled, in_flight.answer()) {
            (None, Some(Kind::Refusal(code))) => {
                let refusal = request.framing.refusal(code);
                if !has_transactions {
                    doubt_after_refusal(unit, request, refusal, now);
                }
                return Err(Failure::Refused(refusal, code));
            }
            (None, Some(kind)) => {
                remember_answer(unit, &in_flight, now);
                if self.echo != Echo::Present {
                    self.echo = if in_flight.echoes > 0 {
                        Echo::Present
                    } else {
                        Echo::Absent
                    };
                }
                return Ok(kind);
            }
            (Some(failure), _) => failure.clone(),
            (None, None) => in_flight.why_unanswered(unit, now),
        };
        // What was taken for its reply may have been another's, unless every such reply has now come.
        if !is_still_outstanding && unit.outstanding.standing(request.key) != Standing::Clear {
            unit.outstanding.add(request.key, Standing::Owed, now);
        }
        Err(if has_other_master {
            Failure::OtherMaster
        } else {
            failure
        })
    }
}

/// The real reply may still follow a refusal.
fn doubt_after_refusal(unit: &mut UnitState, request: &Request, refusal: Refusal, now: Instant) {
    match refusal {
        Refusal::Address | Refusal::Function => {
            unit.outstanding
                .note_refusal(request.key, request.read, now)
        }
        Refusal::Busy | Refusal::Gateway | Refusal::Other => {
            unit.outstanding.add(request.key, Standing::Stray, now)
        }
    }
}

fn remember_answer(unit: &mut UnitState, in_flight: &InFlight, now: Instant) {
    let Some(answer) = in_flight.taken else {
        return;
    };
    unit.outstanding.note_served(answer.read);
    let pause = unit.surplus_time(in_flight.exchange.reply_time);
    unit.answers.accept(answer, pause, now);
    if matches!(in_flight.progress, Progress::Provisional(..)) {
        unit.answers.end_run();
    }
}
