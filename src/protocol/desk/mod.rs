//! Decides what every received byte is, and whether the request in flight has its answer. No I/O.

mod flight;

use std::time::{Duration, Instant};

pub use flight::Question;

use super::debts::{Ledgers, SavedOutstanding};
use super::ledger::{Ledger, Overdue, Owner, Standing, fits_refusal};
use super::shift::{self, Shift};
use super::wire::{self, Dialect, Found, Frame, Kind, ReplyKey, tcp};
use super::{Failure, Refusal, TrafficMonitor, Verdict};
use crate::config::BusSettings;
use flight::InFlight;

/// How long a sign of another master, or of late replies, colours what follows.
pub const MEMORY: Duration = Duration::from_secs(15);
/// What a device may take beyond twice its usual time and still be on time.
pub const JITTER: Duration = Duration::from_millis(100);
/// What a surplus reply may take beyond a little more than the unit's usual time.
const SURPLUS_JITTER: Duration = Duration::from_millis(10);
/// Fewer stray bytes than this are a glitch as a driver turns on, not an attempt at a reply.
const LEAST_GARBAGE: usize = 4;

pub struct Desk {
    pub monitor: TrafficMonitor,
    /// The last request, to know its echo by.
    pub sent: Vec<u8>,
    /// The payload of the last answer.
    pub answer: Vec<u8>,
    /// When it arrived, which may be well before it is believed.
    pub answered_at: Option<Instant>,
    /// Whether the adapter returns what is sent; `None` until an answer has shown it.
    pub echoes: Option<bool>,
    /// Noticed, and yet to be acted on.
    pub shifts: Vec<Shift>,
    ledgers: Ledgers,
    in_flight: Option<InFlight>,
    dialect: Dialect,
    /// The last query was an EA broadcast, which a device answers under its own node number.
    broadcast: bool,
    checks_transactions: bool,
    horizon: Duration,
    other_master_at: Option<Instant>,
}

fn is_recent(at: Option<Instant>, now: Instant) -> bool {
    at.is_some_and(|at| now < at + MEMORY)
}

/// How long after a request has left a prompt answer has arrived.
pub fn prompt_time(ledger: &Ledger, timeout: Duration, reply_time: Duration) -> Duration {
    (ledger.latency * 2 + JITTER).min(timeout) + reply_time * 2
}

/// How long after an answer a surplus reply has arrived, if there is one.
fn surplus_time(ledger: &Ledger, question: &Question) -> Duration {
    ledger.latency * 5 / 4 + question.reply_time + SURPLUS_JITTER
}

impl Desk {
    pub fn new(settings: &BusSettings, monitor: TrafficMonitor) -> Self {
        let dialect = Dialect::of(crate::map::Protocol::Modbus, settings.framing);
        Self {
            monitor,
            sent: Vec::new(),
            answer: Vec::new(),
            answered_at: None,
            echoes: None,
            shifts: Vec::new(),
            ledgers: Ledgers::new(),
            in_flight: None,
            dialect,
            broadcast: false,
            checks_transactions: dialect == Dialect::Tcp && !settings.relaxed_transaction_id,
            horizon: (settings.timeout * 20).max(Duration::from_secs(15)),
            other_master_at: None,
        }
    }

    pub fn checks_transactions(&self) -> bool {
        self.checks_transactions
    }

    pub fn relax_transaction_ids(&mut self) {
        self.checks_transactions = false;
    }

    pub fn forget_debts(&mut self) {
        self.ledgers.clear();
    }

    /// Takes over what an earlier master on this line is still owed. A transaction id makes that needless.
    pub fn inherit(&mut self, debts: &SavedOutstanding) {
        if !self.checks_transactions {
            self.ledgers = debts.take();
        }
    }

    /// Leaves what is still owed, the request in flight included, to the next master on this line.
    pub fn bequeath(&mut self, debts: &SavedOutstanding, now: Instant) {
        if !self.checks_transactions {
            self.ledgers
                .values_mut()
                .for_each(|ledger| _ = ledger.end());
            debts.leave(std::mem::take(&mut self.ledgers), now + self.horizon * 2);
        }
    }

    pub fn hears_other_master(&self, now: Instant) -> bool {
        is_recent(self.other_master_at, now)
    }

    pub fn ledger(&mut self, dialect: Dialect, unit: u8, now: Instant) -> &mut Ledger {
        let ledger = self
            .ledgers
            .entry((dialect == Dialect::Ea, unit))
            .or_default();
        ledger.age(now, self.horizon);
        ledger
    }

    /// A short timeout for a unit that is probably dead, unless it has just shown itself to be slow.
    pub fn brief_timeout(&mut self, dialect: Dialect, unit: u8, now: Instant) -> Option<Duration> {
        let slowest = self
            .ledgers
            .values()
            .map(|ledger| ledger.latency)
            .max()
            .unwrap_or_default();
        (!is_recent(self.ledger(dialect, unit, now).last_late_reply, now))
            .then_some(slowest * 2 + JITTER / 2)
    }

    /// Call once `sent` is on its way; its last byte leaves at `sent_at`.
    pub fn begin(&mut self, question: Question, sent_at: Instant) {
        (self.dialect, self.broadcast) = (
            question.dialect,
            question.dialect == Dialect::Ea && question.unit == 0,
        );
        self.monitor.note(
            question.dialect,
            Verdict::Sent,
            &self.sent,
            None,
            question.read,
        );
        let crowded = self.hears_other_master(sent_at);
        let ledger = self.ledger(question.dialect, question.unit, sent_at);
        let doubts_data = crowded || ledger.standing(question.shape) != Standing::Clear;
        let doubts_refusals = ledger.doubts_refusals(question.shape);
        let due = sent_at + prompt_time(ledger, question.timeout, question.reply_time);
        ledger.begin(question.shape, sent_at);
        self.in_flight = Some(InFlight {
            question,
            sent_at,
            due,
            doubts_data,
            doubts_refusals,
            answer: None,
            provisional: false,
            taken: None,
            spoiled: None,
            clue: None,
            echoes: 0,
            junk: 0,
        });
    }

    /// Until when to keep listening; `None` once the outcome is certain.
    pub fn deadline(&self) -> Option<Instant> {
        let flight = self.in_flight.as_ref()?;
        match flight.answer {
            None => Some(flight.sent_at + flight.question.timeout + flight.question.reply_time),
            Some(_) => flight.provisional.then_some(flight.due),
        }
    }

    /// Consumes what can be understood of `inbox`, or all of it if no more is to be waited for.
    pub fn feed(&mut self, inbox: &mut Vec<u8>, now: Instant, is_last: bool) {
        let mut used = 0;
        while used < inbox.len() {
            let rest = &inbox[used..];
            let search = wire::search(
                self.dialect,
                rest,
                self.echo_pattern(),
                &|unit, shape| self.awaits(unit, shape),
                !is_last,
            );
            let junk = if is_last && search.found == Found::Nothing {
                rest.len()
            } else {
                search.junk
            };
            self.monitor
                .note_junk(self.dialect, &rest[..junk], search.damaged);
            if let Some(flight) = &mut self.in_flight {
                flight.junk += junk;
                if search.damaged {
                    flight.saw_damage(Failure::Crc);
                } else if search.unfinished && is_last {
                    flight.saw_damage(Failure::Truncated);
                }
            }
            used += junk;
            let rest = &rest[junk..];
            match search.found {
                Found::Nothing => break,
                Found::Echo => {
                    self.monitor
                        .note(self.dialect, Verdict::Echo, &self.sent, None, None);
                    self.in_flight
                        .iter_mut()
                        .for_each(|flight| flight.echoes += 1);
                    used += self.sent.len();
                }
                Found::Frame(frame) => {
                    let verdict = self.judge(&frame, rest, now);
                    // A spoiled exchange may hold another master's reply, from any address.
                    let read = self
                        .in_flight
                        .as_ref()
                        .filter(|flight| flight.spoiled.is_none())
                        .and_then(|flight| flight.question.read)
                        .filter(|_| verdict == Verdict::Accepted);
                    self.monitor.note(
                        self.dialect,
                        verdict,
                        &rest[..frame.length],
                        Some(&frame),
                        read,
                    );
                    used += frame.length;
                }
            }
        }
        inbox.drain(..used);
    }

    /// Functions 5 and 6 are acknowledged by a copy of the request, so the first copy is the echo unless
    /// the adapter is known to have none.
    fn echo_pattern(&self) -> &[u8] {
        let is_acknowledgement = self.in_flight.as_ref().is_some_and(|flight| {
            matches!(flight.question.shape.function, 5 | 6)
                && (flight.echoes > 0 || self.echoes == Some(false))
        });
        if is_acknowledgement { &[] } else { &self.sent }
    }

    /// A frame's unit and shape as the ledgers know them.
    fn filed_as(&self, unit: u8, shape: ReplyKey) -> (u8, ReplyKey) {
        let transaction = if self.checks_transactions {
            shape.transaction
        } else {
            0
        };
        (
            if self.broadcast { 0 } else { unit },
            ReplyKey {
                transaction,
                ..shape
            },
        )
    }

    fn awaits(&self, unit: u8, shape: ReplyKey) -> bool {
        let (unit, shape) = self.filed_as(unit, shape);
        self.ledgers
            .get(&(self.dialect == Dialect::Ea, unit))
            .is_some_and(|ledger| ledger.standing(shape) >= Standing::Overtaken)
    }

    /// `bytes` starts with the frame and runs to the end of what has arrived.
    fn judge(&mut self, frame: &Frame, bytes: &[u8], now: Instant) -> Verdict {
        let (unit, shape) = self.filed_as(frame.unit, frame.shape);
        let is_refusal = matches!(frame.kind, Kind::Refusal(_));
        let may_shift = !self.checks_transactions && !is_refusal && !self.hears_other_master(now);
        let ledger = self
            .ledgers
            .entry((self.dialect == Dialect::Ea, unit))
            .or_default();
        let flight = self.in_flight.as_mut();
        let has_its_shape = |InFlight { question, .. }: &InFlight| {
            if is_refusal {
                fits_refusal(question.shape, shape)
            } else {
                question.shape == shape
            }
        };
        let asked_unit = flight
            .as_deref()
            .filter(|flight| has_its_shape(flight))
            .map(|flight| flight.question.unit);
        let fits = asked_unit == Some(unit);
        if frame.kind == Kind::Request {
            self.other_master_at = Some(now);
            ledger.add(shape, Standing::Owed, now);
            flight
                .into_iter()
                .filter(|_| fits)
                .for_each(|flight| flight.spoiled = Some(Failure::OtherMaster));
            return Verdict::Request;
        }
        // An EA device also complains unasked, after noise; that settles no debt, and the answer may follow.
        if let (Dialect::Ea, Kind::Refusal(code)) = (self.dialect, frame.kind)
            && Refusal::ea(code) == Refusal::Other
        {
            let complaint = Failure::Refused(Refusal::Other, code);
            flight
                .into_iter()
                .filter(|_| code != 0)
                .for_each(|flight| flight.clue = Some(complaint.clone()));
            return Verdict::Foreign;
        }
        let spliced = self.checks_transactions && is_spliced(frame, bytes, ledger);
        let owed_since = ledger.owed(shape).next();
        // What may be the answer under a wrong unit id must not pay that unit's debt.
        let owner = match asked_unit {
            Some(_) if !fits && ledger.is_waiting_for(shape, is_refusal) => Owner::Earlier,
            _ => ledger.credit(shape, is_refusal),
        };
        let otherwise = match owner {
            Owner::Nobody => {
                if !is_refusal {
                    ledger.add(shape, Standing::Stray, now);
                }
                let since =
                    may_shift.then(|| ledger.answers.surplus(shape, shift::digest(&frame.payload)));
                self.shifts
                    .extend(since.flatten().map(|since| Shift { unit, since }));
                if matches!(frame.kind, Kind::JkBlock(_)) {
                    self.other_master_at = Some(now);
                }
                Verdict::Foreign
            }
            Owner::Earlier => {
                // What a probe takes for its answer may be just that, if the earlier request was ignored.
                let may_answer =
                    |flight: &InFlight| flight.question.is_probe && flight.answer.is_none();
                if !fits || !flight.as_deref().is_some_and(may_answer) {
                    ledger.last_late_reply = Some(now);
                    let overdue = |since| Overdue {
                        at: now,
                        took: now.saturating_duration_since(since),
                    };
                    ledger.overdue = owed_since.map(overdue).or(ledger.overdue);
                }
                Verdict::Late
            }
            Owner::Current => Verdict::Accepted,
        };
        let Some(flight) = flight else {
            return otherwise;
        };
        if !fits {
            if owner == Owner::Nobody {
                flight.clue = Some(mismatch(&flight.question, unit, shape));
            }
            return otherwise;
        }
        if spliced {
            flight.spoiled = Some(Failure::Truncated);
            return Verdict::Ambiguous;
        }
        if owner == Owner::Current {
            let latency =
                now.saturating_duration_since(flight.sent_at + flight.question.reply_time);
            ledger.latency = latency.max(ledger.latency * 15 / 16);
        }
        let verdict = flight.offer(frame, owner, now, &mut self.answer);
        if verdict == Some(Verdict::Accepted) {
            self.answered_at = Some(now);
        }
        if verdict == Some(Verdict::Accepted) && may_shift && !flight.question.is_probe {
            flight.guard_against_shift(
                frame,
                &ledger.answers,
                surplus_time(ledger, &flight.question),
                now,
            );
        }
        verdict.unwrap_or(otherwise)
    }

    /// Ends the request in flight. On success, its payload is in `answer`.
    pub fn finish(&mut self, now: Instant) -> Result<Kind, Failure> {
        let Some(flight) = self.in_flight.take() else {
            return Err(Failure::Silence);
        };
        let Question {
            dialect,
            unit,
            shape,
            read,
            ..
        } = flight.question;
        let (crowded, has_transaction) = (self.hears_other_master(now), self.checks_transactions);
        let ledger = self.ledger(dialect, unit, now);
        let still_owed = ledger.end();
        let failure = match (flight.spoiled, flight.answer) {
            (None, Some(Kind::Refusal(code))) => {
                let meaning = if dialect == Dialect::Ea {
                    Refusal::ea(code)
                } else {
                    Refusal::modbus(code)
                };
                match meaning {
                    _ if has_transaction => {}
                    Refusal::Address | Refusal::Function => ledger.note_refusal(shape, read, now),
                    _ => ledger.add(shape, Standing::Stray, now),
                }
                return Err(Failure::Refused(meaning, code));
            }
            (None, Some(kind)) => {
                if let Some(answer) = flight.taken {
                    ledger.note_served(answer.read);
                    let pause = surplus_time(ledger, &flight.question);
                    ledger
                        .answers
                        .accept(answer, pause, flight.provisional, now);
                }
                self.echoes = Some(flight.echoes > 0 || self.echoes == Some(true));
                return Ok(kind);
            }
            (Some(failure), _) => failure,
            (None, None) => match flight.clue {
                Some(clue) => clue,
                None if flight.junk >= LEAST_GARBAGE => Failure::Garbage,
                None if is_recent(ledger.last_late_reply, now) => Failure::Late,
                None if flight.echoes > 0 => Failure::EchoOnly,
                None => Failure::Silence,
            },
        };
        // What was credited to this request may have been another's, unless every such reply has now come.
        if !still_owed && ledger.standing(shape) != Standing::Clear {
            ledger.add(shape, Standing::Owed, now);
        }
        Err(if crowded {
            Failure::OtherMaster
        } else {
            failure
        })
    }
}

fn mismatch(question: &Question, unit: u8, shape: ReplyKey) -> Failure {
    match (question.shape.transaction, shape.transaction) {
        (sent, received) if sent != received => Failure::WrongTransaction { sent, received },
        _ if unit != question.unit => Failure::WrongUnit(unit),
        _ => Failure::WrongLength,
    }
}

/// Modbus TCP has no checksum, so a reply that broke off would be made whole by the start of a late one.
fn is_spliced(frame: &Frame, bytes: &[u8], ledger: &Ledger) -> bool {
    ledger.unanswered_transactions().any(|transaction| {
        let [high, low] = transaction.to_be_bytes();
        let mut headers = bytes.windows(tcp::HEADER_BYTES).take(frame.length).skip(1);
        // No reply is shorter than a refusal, and zeros in the data would otherwise pass for unit 0's header.
        headers.any(|header| {
            header[..5] == [high, low, 0, 0, 0] && header[5] >= 3 && header[6] == frame.unit
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_is_taken_for_the_start_of_a_late_reply_only_if_it_could_be_one() {
        let mut ledger = Ledger::default();
        ledger.add(
            ReplyKey {
                function: 3,
                size: 2,
                transaction: 0x10,
            },
            Standing::Owed,
            Instant::now(),
        );
        for (length, expected) in [(0, false), (5, true)] {
            let bytes = [
                0, 0x11, 0, 0, 0, 11, 0, 3, 8, 0, 0x10, 0, 0, 0, length, 0, 0,
            ];
            let wire::Scan::Frame(frame) = Dialect::Tcp.scan(&bytes, &|_, _| true) else {
                panic!()
            };
            assert_eq!(is_spliced(&frame, &bytes, &ledger), expected);
        }
    }
}
