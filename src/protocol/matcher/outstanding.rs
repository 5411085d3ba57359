//! The replies that one unit has not sent yet.
//!
//! Without a transaction id, a reply tells only its [`ReplyKey`], so a late one can pass for the answer to a
//! later request. A device answers in order: once a request with another key has its reply, the earlier
//! ones are overtaken. A gateway might still deliver them out of order, so they stay in doubt for a while.

use std::time::{Duration, Instant};

use crate::map::Read;
use crate::protocol::framing::{Kind, ReplyKey};

const MAX_ENTRIES: usize = 64;

/// How far a reply with some key could be trusted; later is worse.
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
    key: ReplyKey,
    standing: Standing,
    since: Instant,
    origin: Origin,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Origin {
    RequestInFlight,
    RefusalOf(Read),
    Other,
}

/// Which request a reply is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Current,
    Earlier,
    Nobody,
}

#[derive(Debug, Default)]
pub struct Outstanding {
    /// Oldest first.
    entries: Vec<Entry>,
    /// Those whose refusal is expected, oldest first.
    refused_reads: Vec<Read>,
}

impl Entry {
    fn is_in_flight(&self) -> bool {
        self.origin == Origin::RequestInFlight
    }

    fn is_owed(&self, key: ReplyKey) -> bool {
        self.standing == Standing::Owed && self.key.overlaps(key)
    }

    /// Whether it is an unanswered request that such a frame could answer.
    fn waits_for(&self, kind: Kind, key: ReplyKey) -> bool {
        self.standing >= Standing::Overtaken && self.key.is_answered_by(kind, key)
    }

    fn overtake(&mut self) {
        self.standing = self.standing.min(Standing::Overtaken);
    }
}

impl Outstanding {
    /// A reply that has not come in one `horizon` is in doubt, and in two is forgotten.
    pub fn age(&mut self, now: Instant, horizon: Duration) {
        self.entries
            .retain(|entry| now <= entry.since + horizon * 2);
        for entry in &mut self.entries {
            if now > entry.since + horizon {
                entry.overtake();
            }
        }
    }

    pub fn standing(&self, key: ReplyKey) -> Standing {
        let entries = self.entries.iter().filter(|entry| entry.key.overlaps(key));
        entries
            .map(|entry| entry.standing)
            .max()
            .unwrap_or(Standing::Clear)
    }

    /// When each reply with this key that may still be on its way was asked for, oldest first.
    pub fn owed(&self, key: ReplyKey) -> impl DoubleEndedIterator<Item = Instant> {
        let owed = self.entries.iter().filter(move |entry| entry.is_owed(key));
        owed.map(|entry| entry.since)
    }

    /// The replies with this key are no longer waited for, although they stay in doubt.
    pub fn overtake(&mut self, key: ReplyKey) {
        for entry in self
            .entries
            .iter_mut()
            .filter(|entry| entry.key.overlaps(key))
        {
            entry.overtake();
        }
    }

    /// Whether such a frame could answer a request that is still unanswered.
    pub fn is_waiting_for(&self, kind: Kind, key: ReplyKey) -> bool {
        self.entries.iter().any(|entry| entry.waits_for(kind, key))
    }

    /// Whether a reply with the key `sync_read` could only come after every owed reply with the key `blocked`.
    pub fn would_prove(&self, sync_read: ReplyKey, blocked: ReplyKey) -> bool {
        let first_sync_read = self
            .entries
            .iter()
            .position(|entry| entry.is_owed(sync_read));
        let last_blocked = self
            .entries
            .iter()
            .rposition(|entry| entry.is_owed(blocked));
        match (last_blocked, first_sync_read) {
            (Some(last_blocked), Some(first_sync_read)) => last_blocked < first_sync_read,
            _ => true,
        }
    }

    /// The transaction ids of earlier requests that went unanswered.
    pub fn unanswered_transactions(&self) -> impl Iterator<Item = u16> {
        let earlier = self.entries.iter().filter(|entry| !entry.is_in_flight());
        earlier.map(|entry| entry.key.transaction)
    }

    pub fn add(&mut self, key: ReplyKey, standing: Standing, now: Instant) {
        self.push(key, standing, Origin::Other, now);
    }

    /// Noise can draw a refusal, and the real reply may then follow. But a unit means one that is expected.
    pub fn note_refusal(&mut self, key: ReplyKey, read: Option<Read>, now: Instant) {
        match read {
            None => self.add(key, Standing::Stray, now),
            Some(read) if self.refused_reads.contains(&read) => {
                self.entries
                    .retain(|entry| entry.origin != Origin::RefusalOf(read));
            }
            Some(read) => {
                self.expect_refusal(read);
                self.push(key, Standing::Stray, Origin::RefusalOf(read), now);
            }
        }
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

    pub fn begin(&mut self, key: ReplyKey, now: Instant) {
        self.push(key, Standing::Owed, Origin::RequestInFlight, now);
    }

    /// Ends the request in flight, and says whether its reply is still outstanding.
    pub fn end(&mut self) -> bool {
        let Some(entry) = self.entries.iter_mut().find(|entry| entry.is_in_flight()) else {
            return false;
        };
        entry.origin = Origin::Other;
        true
    }

    fn push(&mut self, key: ReplyKey, standing: Standing, origin: Origin, since: Instant) {
        if standing == Standing::Stray {
            self.entries.retain(|known| {
                (known.standing, known.key, known.origin) != (standing, key, origin)
            });
        }
        if self.entries.len() == MAX_ENTRIES {
            let entries = self.entries.iter().enumerate();
            let least = entries.min_by_key(|(_, entry)| (entry.is_in_flight(), entry.standing));
            self.entries.remove(least.map_or(0, |(oldest, _)| oldest));
        }
        self.entries.push(Entry {
            key,
            standing,
            since,
            origin,
        });
    }

    /// Takes a frame for the answer to the oldest request that it fits, which is the cautious choice.
    pub fn settle(&mut self, kind: Kind, key: ReplyKey) -> Owner {
        let oldest = |standing| {
            let mut entries = self.entries.iter();
            entries.position(|entry| entry.standing == standing && entry.waits_for(kind, key))
        };
        let Some(index) = oldest(Standing::Owed).or_else(|| oldest(Standing::Overtaken)) else {
            return Owner::Nobody;
        };
        let owner = if self.entries[index].is_in_flight() {
            Owner::Current
        } else {
            Owner::Earlier
        };
        let candidates = self
            .entries
            .iter()
            .filter(|entry| entry.waits_for(kind, key));
        // A refusal that could be another request's shows that this one was passed, not that it was answered.
        if kind.is_refusal() && owner == Owner::Earlier && candidates.count() > 1 {
            self.entries[index].standing = Standing::Overtaken;
        } else {
            self.entries.remove(index);
        }
        for earlier in &mut self.entries[..index] {
            if !earlier.is_in_flight() {
                earlier.overtake();
            }
        }
        owner
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::framing::Stated;

    const LONG: ReplyKey = ReplyKey::new(3, Stated::Length(20));
    const SHORT: ReplyKey = ReplyKey::new(3, Stated::Length(2));

    fn unanswered(keys: &[ReplyKey], now: Instant) -> Outstanding {
        let mut outstanding = Outstanding::default();
        for &key in keys {
            outstanding.begin(key, now);
            assert!(outstanding.end());
        }
        outstanding
    }

    #[test]
    fn a_reply_with_another_key_overtakes_and_the_late_reply_itself_clears() {
        let now = Instant::now();
        let mut outstanding = unanswered(&[LONG], now);
        assert_eq!(outstanding.standing(LONG), Standing::Owed);
        outstanding.begin(SHORT, now);
        assert_eq!(outstanding.settle(Kind::Reply, SHORT), Owner::Current);
        assert!(!outstanding.end());
        assert_eq!(outstanding.standing(LONG), Standing::Overtaken);
        assert_eq!(outstanding.settle(Kind::Reply, LONG), Owner::Earlier);
        assert_eq!(outstanding.standing(LONG), Standing::Clear);
    }

    #[test]
    fn a_sync_read_that_is_itself_owed_proves_nothing() {
        let now = Instant::now();
        let mut outstanding = unanswered(&[SHORT, LONG], now);
        assert!(!outstanding.would_prove(SHORT, LONG));
        outstanding.begin(SHORT, now);
        assert_eq!(outstanding.settle(Kind::Reply, SHORT), Owner::Earlier);
        assert_eq!(outstanding.standing(LONG), Standing::Owed);
    }

    #[test]
    fn a_refused_sync_read_leaves_the_late_reply_in_doubt() {
        let now = Instant::now();
        let mut outstanding = unanswered(&[LONG], now);
        outstanding.begin(SHORT, now);
        assert_eq!(
            outstanding.settle(Kind::Refusal(2), ReplyKey::of_refusal(3)),
            Owner::Earlier
        );
        assert_eq!(outstanding.standing(LONG), Standing::Overtaken);
    }

    #[test]
    fn a_refusal_leaves_a_doubt_until_it_is_repeated() {
        let now = Instant::now();
        let mut outstanding = Outstanding::default();
        let read = |address| Read {
            table: crate::map::Table::Holding,
            address,
            count: 1,
        };
        let mut refuse = |address| {
            outstanding.note_refusal(SHORT, Some(read(address)), now);
            outstanding.standing(SHORT)
        };
        assert_eq!([1, 2, 1].map(&mut refuse), [Standing::Stray; 3]);
        assert_eq!([2, 1].map(refuse), [Standing::Clear; 2]);
    }

    #[test]
    fn an_outstanding_reply_ages_into_doubt_and_is_then_forgotten() {
        let now = Instant::now();
        let mut outstanding = unanswered(&[LONG], now);
        for (seconds, standing) in [
            (29, Standing::Owed),
            (31, Standing::Overtaken),
            (61, Standing::Clear),
        ] {
            outstanding.age(now + Duration::from_secs(seconds), Duration::from_secs(30));
            assert_eq!(outstanding.standing(LONG), standing);
        }
    }
}
