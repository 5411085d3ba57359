//! The replies that one unit still owes.
//!
//! Without a transaction id, a reply tells only its [`ReplyKey`], so a late one can pass for the answer to a
//! later request. A device answers in order: once a request of another shape has its reply, the earlier
//! ones are overtaken. A gateway might still deliver them out of order, so they stay in doubt for a while.

use std::time::{Duration, Instant};

use super::shift::Answers;
use super::wire::ReplyKey;
use crate::map::Read;

const MAX_ENTRIES: usize = 64;

/// How far a reply of some shape could be trusted; later is worse.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    Clear,
    /// Such a request was refused, or such a reply came unasked; another might follow.
    Stray,
    /// Such a reply never came, but a later request has been answered.
    Overtaken,
    /// Such a reply may still be on its way.
    Owed,
}

#[derive(Debug)]
struct Entry {
    shape: ReplyKey,
    standing: Standing,
    since: Instant,
    /// It is the request in flight.
    current: bool,
    /// The read that was refused.
    refused: Option<Read>,
}

/// Whose a reply is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Current,
    Earlier,
    Nobody,
}

#[derive(Debug, Default)]
pub struct Ledger {
    /// Oldest first.
    entries: Vec<Entry>,
    /// Those whose refusal is expected, oldest first.
    refused_reads: Vec<Read>,
    /// The slowest of its recent answers.
    pub latency: Duration,
    pub last_late_reply: Option<Instant>,
    /// The latest reply that came while no request of its shape was waiting.
    pub overdue: Option<Overdue>,
    /// If the unit sends nothing by then, the replies of that shape which it owes are lost.
    pub lost_at: Option<(ReplyKey, Instant)>,
    pub answers: Answers,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Overdue {
    pub at: Instant,
    /// How long it had been owed.
    pub took: Duration,
}

impl Ledger {
    /// A reply that has not come in one `horizon` is in doubt, and in two is forgotten.
    pub fn age(&mut self, now: Instant, horizon: Duration) {
        self.entries.retain_mut(|entry| {
            if now > entry.since + horizon {
                entry.standing = entry.standing.min(Standing::Overtaken);
            }
            now <= entry.since + horizon * 2
        });
    }

    pub fn standing(&self, shape: ReplyKey) -> Standing {
        self.entries
            .iter()
            .filter(|entry| entry.shape == shape)
            .map(|entry| entry.standing)
            .max()
            .unwrap_or(Standing::Clear)
    }

    /// When each reply of this shape that may still be on its way was asked for, oldest first.
    pub fn owed(&self, shape: ReplyKey) -> impl DoubleEndedIterator<Item = Instant> {
        let is_owed =
            move |entry: &&Entry| entry.standing == Standing::Owed && entry.shape == shape;
        self.entries.iter().filter(is_owed).map(|entry| entry.since)
    }

    /// The replies of this shape are no longer waited for, although they stay in doubt.
    pub fn overtake(&mut self, shape: ReplyKey) {
        for entry in self.entries.iter_mut().filter(|entry| entry.shape == shape) {
            entry.standing = entry.standing.min(Standing::Overtaken);
        }
    }

    /// Whether a refusal, which names only its function, could be meant for an earlier request.
    pub fn doubts_refusals(&self, shape: ReplyKey) -> bool {
        self.entries
            .iter()
            .any(|entry| entry.standing >= Standing::Overtaken && fits_refusal(entry.shape, shape))
    }

    pub fn is_waiting_for(&self, shape: ReplyKey, is_refusal: bool) -> bool {
        if is_refusal {
            self.doubts_refusals(shape)
        } else {
            self.standing(shape) >= Standing::Overtaken
        }
    }

    /// Whether a reply of shape `probe` could only come after every owed reply of shape `blocked`.
    pub fn would_prove(&self, probe: ReplyKey, blocked: ReplyKey) -> bool {
        let owed = |shape: ReplyKey| {
            move |entry: &Entry| entry.standing == Standing::Owed && entry.shape == shape
        };
        let first_probe = self
            .entries
            .iter()
            .position(owed(probe))
            .unwrap_or(usize::MAX);
        self.entries
            .iter()
            .rposition(owed(blocked))
            .is_none_or(|last_blocked| last_blocked < first_probe)
    }

    /// The transaction ids of earlier requests that went unanswered.
    pub fn unanswered_transactions(&self) -> impl Iterator<Item = u16> {
        self.entries
            .iter()
            .filter(|entry| !entry.current)
            .map(|entry| entry.shape.transaction)
    }

    pub fn add(&mut self, shape: ReplyKey, standing: Standing, now: Instant) {
        self.push(Entry {
            shape,
            standing,
            since: now,
            current: false,
            refused: None,
        });
    }

    /// Noise can draw a refusal, and the real reply may then follow. But a unit means one that is expected.
    pub fn note_refusal(&mut self, shape: ReplyKey, read: Option<Read>, now: Instant) {
        if read.is_some_and(|read| self.refused_reads.contains(&read)) {
            self.entries.retain(|entry| entry.refused != read);
            return;
        }
        read.into_iter().for_each(|read| self.expect_refusal(read));
        self.push(Entry {
            shape,
            standing: Standing::Stray,
            since: now,
            current: false,
            refused: read,
        });
    }

    pub fn expect_refusal(&mut self, read: Read) {
        self.refused_reads.retain(|&refused| refused != read);
        if self.refused_reads.len() == MAX_ENTRIES {
            self.refused_reads.remove(0);
        }
        self.refused_reads.push(read);
    }

    pub fn note_served(&mut self, read: Read) {
        self.refused_reads.retain(|&refused| refused != read);
    }

    pub fn begin(&mut self, shape: ReplyKey, now: Instant) {
        self.lost_at.take_if(|(awaited, _)| *awaited == shape);
        self.push(Entry {
            shape,
            standing: Standing::Owed,
            since: now,
            current: true,
            refused: None,
        });
    }

    /// Ends the request in flight, and says whether its reply is still owed.
    pub fn end(&mut self) -> bool {
        self.entries
            .iter_mut()
            .any(|entry| std::mem::take(&mut entry.current))
    }

    fn push(&mut self, entry: Entry) {
        if entry.standing == Standing::Stray {
            let key = |entry: &Entry| (entry.standing, entry.shape, entry.refused);
            self.entries.retain(|known| key(known) != key(&entry));
        }
        if self.entries.len() == MAX_ENTRIES {
            let least = self
                .entries
                .iter()
                .enumerate()
                .min_by_key(|(_, entry)| (entry.current, entry.standing));
            self.entries.remove(least.map_or(0, |(oldest, _)| oldest));
        }
        self.entries.push(entry);
    }

    /// Credits a reply to the oldest request that it fits, which is the cautious choice.
    pub fn credit(&mut self, shape: ReplyKey, is_refusal: bool) -> Owner {
        self.lost_at = None;
        let fits = |entry: &Entry| {
            if is_refusal {
                fits_refusal(entry.shape, shape)
            } else {
                entry.shape == shape
            }
        };
        let oldest = |standing| {
            self.entries
                .iter()
                .position(|entry| entry.standing == standing && fits(entry))
        };
        let Some(index) = oldest(Standing::Owed).or_else(|| oldest(Standing::Overtaken)) else {
            return Owner::Nobody;
        };
        let rivals = self
            .entries
            .iter()
            .filter(|entry| entry.standing >= Standing::Overtaken && fits(entry));
        let is_current = self.entries[index].current;
        // A refusal that could be another request's shows that this one was passed, not that it was answered.
        if is_refusal && !is_current && rivals.count() > 1 {
            self.entries[index].standing = Standing::Overtaken;
        } else {
            self.entries.remove(index);
        }
        for earlier in self.entries[..index]
            .iter_mut()
            .filter(|earlier| !earlier.current)
        {
            earlier.standing = earlier.standing.min(Standing::Overtaken);
        }
        if is_current {
            Owner::Current
        } else {
            Owner::Earlier
        }
    }
}

pub fn fits_refusal(request: ReplyKey, refusal: ReplyKey) -> bool {
    (request.function, request.transaction) == (refusal.function, refusal.transaction)
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONG: ReplyKey = ReplyKey {
        function: 3,
        size: 20,
        transaction: 0,
    };
    const SHORT: ReplyKey = ReplyKey {
        function: 3,
        size: 2,
        transaction: 0,
    };

    fn unanswered(shapes: &[ReplyKey], now: Instant) -> Ledger {
        let mut ledger = Ledger::default();
        for &shape in shapes {
            ledger.begin(shape, now);
            assert!(ledger.end());
        }
        ledger
    }

    #[test]
    fn a_reply_of_another_shape_overtakes_and_the_late_reply_itself_clears() {
        let now = Instant::now();
        let mut ledger = unanswered(&[LONG], now);
        assert_eq!(ledger.standing(LONG), Standing::Owed);
        ledger.begin(SHORT, now);
        assert_eq!(
            (ledger.credit(SHORT, false), ledger.end()),
            (Owner::Current, false)
        );
        assert_eq!(ledger.standing(LONG), Standing::Overtaken);
        assert_eq!(ledger.credit(LONG, false), Owner::Earlier);
        assert_eq!(ledger.standing(LONG), Standing::Clear);
    }

    #[test]
    fn a_probe_that_is_itself_owed_proves_nothing() {
        let now = Instant::now();
        let mut ledger = unanswered(&[SHORT, LONG], now);
        assert!(!ledger.would_prove(SHORT, LONG));
        ledger.begin(SHORT, now);
        assert_eq!(ledger.credit(SHORT, false), Owner::Earlier);
        assert_eq!(ledger.standing(LONG), Standing::Owed);
    }

    #[test]
    fn a_refused_probe_leaves_the_late_reply_in_doubt() {
        let now = Instant::now();
        let mut ledger = unanswered(&[LONG], now);
        ledger.begin(SHORT, now);
        assert_eq!(ledger.credit(ReplyKey::new(3, 0), true), Owner::Earlier);
        assert_eq!(ledger.standing(LONG), Standing::Overtaken);
    }

    #[test]
    fn a_refusal_leaves_a_doubt_until_it_is_repeated() {
        let (now, mut ledger) = (Instant::now(), Ledger::default());
        let read = |address| Read {
            table: crate::map::Table::Holding,
            address,
            count: 1,
        };
        let mut refuse = |address| {
            ledger.note_refusal(SHORT, Some(read(address)), now);
            ledger.standing(SHORT)
        };
        assert_eq!([1, 2, 1].map(&mut refuse), [Standing::Stray; 3]);
        assert_eq!([2, 1].map(refuse), [Standing::Clear; 2]);
    }

    #[test]
    fn debts_age_into_doubt_and_are_then_forgotten() {
        let (now, horizon) = (Instant::now(), Duration::from_secs(30));
        let mut ledger = unanswered(&[LONG], now);
        for (seconds, standing) in [
            (29, Standing::Owed),
            (31, Standing::Overtaken),
            (61, Standing::Clear),
        ] {
            ledger.age(now + Duration::from_secs(seconds), horizon);
            assert_eq!(ledger.standing(LONG), standing);
        }
    }
}
