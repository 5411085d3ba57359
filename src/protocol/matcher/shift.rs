//! Notices replies that are one request behind.
//!
//! One surplus reply, such as a duplicate, passes for the answer to the next request with its key. On a bus
//! that never rests, the real answer then passes for the one after, and so on for good. Only a pause or a
//! request with another key lets the surplus show. So a reply that looks like a duplicate is followed by a
//! pause, and so is every third round of an unbroken run with one key.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use crate::map::Read;
use crate::protocol::framing::ReplyKey;

const MOST_READS: usize = 64;
/// The answer to one read, counted within a run, that is followed by a pause.
const ROUNDS_IN_MIXED_RUN: u32 = 3;
/// In a run of one read alone a shift mixes nothing up, and only adds a poll's age.
const ROUNDS_IN_PLAIN_RUN: u32 = 128;
/// A mixed run of more reads than are remembered is checked after this many answers.
const LONGEST_MIXED_RUN: u32 = 2 * MOST_READS as u32;
/// Data that has changed this many times running is not expected to repeat.
const RESTLESS: u8 = 4;

/// What one unit answered from `since` on may be the answers to other requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shift {
    pub unit: u8,
    pub since: Instant,
}

/// A reply that was taken for the answer to `read`.
#[derive(Debug, Clone, Copy)]
pub struct Answer {
    pub read: Read,
    pub key: ReplyKey,
    pub digest: u64,
    pub asked_at: Instant,
}

pub fn digest(payload: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    payload.hash(&mut hasher);
    hasher.finish()
}

/// The latest answer to one read.
#[derive(Debug, Clone, Copy)]
struct Latest {
    answer: Answer,
    at: Instant,
    changes_running: u8,
    run_start: Instant,
    rounds_in_run: u32,
}

/// Answers with one key with no pause between them.
#[derive(Debug, Clone, Copy)]
struct Run {
    start: Instant,
    answers: u32,
    /// It holds answers to more than one read.
    is_mixed: bool,
    /// Data that stays the same hides no shift that matters.
    has_changed: bool,
}

/// What one unit has answered lately.
#[derive(Debug, Default)]
pub struct Answers {
    /// Oldest first.
    latest: Vec<Latest>,
    run: Option<Run>,
}

impl Answers {
    /// The run that `answer` belongs to, and what is then known of its read. A surplus reply shows within
    /// `pause`.
    fn with(&self, answer: Answer, pause: Duration, now: Instant) -> (Run, Latest) {
        let own = self
            .latest
            .iter()
            .find(|latest| latest.answer.read == answer.read);
        let has_changed = own.is_none_or(|own| own.answer.digest != answer.digest);
        let last = self.latest.last();
        let last =
            last.filter(|last| last.answer.key == answer.key && answer.asked_at < last.at + pause);
        let run = match self.run.zip(last) {
            Some((run, last)) => Run {
                answers: run.answers.saturating_add(1),
                is_mixed: run.is_mixed || last.answer.read != answer.read,
                has_changed: run.has_changed || has_changed,
                ..run
            },
            None => Run {
                start: answer.asked_at,
                answers: 1,
                is_mixed: false,
                has_changed,
            },
        };
        let changes_running = own
            .filter(|_| has_changed)
            .map_or(0, |own| own.changes_running.saturating_add(1));
        let earlier_rounds = own
            .filter(|own| own.run_start == run.start)
            .map_or(0, |own| own.rounds_in_run);
        let rounds_in_run = earlier_rounds.saturating_add(1);
        (
            run,
            Latest {
                answer,
                at: now,
                changes_running,
                run_start: run.start,
                rounds_in_run,
            },
        )
    }

    /// Whether to listen on for `pause` before believing `answer`.
    pub fn calls_for_pause(&self, answer: Answer, pause: Duration, now: Instant) -> bool {
        let (run, latest) = self.with(answer, pause, now);
        let rounds = if run.is_mixed {
            ROUNDS_IN_MIXED_RUN
        } else {
            ROUNDS_IN_PLAIN_RUN
        };
        let is_long =
            latest.rounds_in_run >= rounds || (run.is_mixed && run.answers >= LONGEST_MIXED_RUN);
        (run.has_changed && is_long) || self.looks_repeated(answer)
    }

    fn looks_repeated(&self, answer: Answer) -> bool {
        let is_alike = |latest: &&Latest| {
            (latest.answer.key, latest.answer.digest) == (answer.key, answer.digest)
        };
        let mut alike = self.latest.iter().filter(is_alike);
        match alike
            .clone()
            .find(|latest| latest.answer.read == answer.read)
        {
            Some(own) => own.changes_running >= RESTLESS,
            None => alike.next().is_some(),
        }
    }

    /// `answer` is believed.
    pub fn accept(&mut self, answer: Answer, pause: Duration, now: Instant) {
        let (run, latest) = self.with(answer, pause, now);
        self.latest.retain(|known| known.answer.read != answer.read);
        if self.latest.len() == MOST_READS {
            self.latest.remove(0);
        }
        self.latest.push(latest);
        self.run = Some(run);
    }

    /// A pause has let any surplus reply show.
    pub fn end_run(&mut self) {
        self.run = None;
    }

    /// A reply has come that nobody is owed. Unless it repeats the last answer with its key, it may be the
    /// real one, and that answer's whole run one behind: gives the start of that run.
    pub fn surplus(&mut self, key: ReplyKey, digest: u64) -> Option<Instant> {
        let last = self
            .latest
            .iter()
            .rfind(|latest| latest.answer.key == key)?;
        let start = Some(last.run_start).filter(|_| last.answer.digest != digest)?;
        self.latest.retain(|latest| latest.answer.key != key);
        self.run = None;
        Some(start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::map::Table;
    use crate::protocol::framing::Stated;

    const KEY: ReplyKey = ReplyKey::new(3, Stated::Length(2));
    const PAUSE: Duration = Duration::from_millis(70);

    /// Which of these answers, by address and data and `step` ms apart, are followed by a pause.
    fn pauses(answers: impl IntoIterator<Item = (u16, u64)>, step: u64) -> Vec<usize> {
        let (mut known, mut now, mut pauses) = (Answers::default(), Instant::now(), Vec::new());
        for (index, (address, digest)) in answers.into_iter().enumerate() {
            now += Duration::from_millis(step);
            let read = Read {
                table: Table::Holding,
                address,
                count: 1,
            };
            let answer = Answer {
                read,
                key: KEY,
                digest,
                asked_at: now,
            };
            let has_paused = known.calls_for_pause(answer, PAUSE, now);
            known.accept(answer, PAUSE, now);
            if has_paused {
                known.end_run();
                pauses.push(index);
            }
        }
        pauses
    }

    #[test]
    fn a_run_with_one_key_is_checked_within_three_polls_unless_it_rests_or_nothing_changes() {
        let changing = || (0..12).map(|index| (index % 2, u64::from(index)));
        assert_eq!(pauses(changing(), 50), [4, 9]);
        assert_eq!(pauses(changing(), 500), [0; 0]);
        assert_eq!(
            pauses((0..99).map(|index| (index % 2, u64::from(index % 2))), 50),
            [4]
        );
        assert_eq!(
            pauses((0..300).map(|index| (index % 70, u64::from(index))), 50),
            [127, 255]
        );
        assert_eq!(pauses((0..300).map(|index| (0, index)), 50), [127, 255]);
    }

    #[test]
    fn the_data_of_another_read_is_not_believed_at_once_unless_they_always_agree() {
        assert_eq!(pauses([(0, 53), (9, 1), (0, 53), (9, 53)], 500), [3]);
        assert_eq!(pauses([(0, 0), (9, 0), (0, 0), (9, 0)], 500), [1]);
    }
}
