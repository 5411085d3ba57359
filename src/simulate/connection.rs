//! One client's state: what it has sent, and the bytes that are due to it.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

/// A client that asks faster than the line can answer loses replies beyond these.
const MAX_WAITING: usize = 1024;

/// How the device ends a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Close,
    Reset,
}

/// Bytes that are due to the client.
#[derive(Debug)]
struct Chunk {
    start: Duration,
    bytes: VecDeque<u8>,
}

#[derive(Debug, Default)]
pub struct Connection {
    pub ending: Option<Ending>,
    pub(super) opened: Duration,
    pub(super) inbox: Vec<u8>,
    /// When the client's last byte ended.
    pub(super) heard: Duration,
    /// It stays open and never answers again.
    pub(super) dead: bool,
    /// The place in a bank's cycle of its next frame.
    pub(super) next_frame: usize,
    pub(super) next_frame_at: Duration,
    /// While two senders overlap, every byte is garbled.
    pub(super) collision: Range<Duration>,
    /// Zero sends each chunk whole.
    byte_time: Duration,
    waiting: VecDeque<Chunk>,
    /// When the last byte that was sent ended.
    sent: Duration,
}

impl Connection {
    pub(super) fn new(now: Duration, byte_time: Duration) -> Self {
        Self {
            opened: now,
            heard: now,
            next_frame_at: now,
            byte_time,
            ..Self::default()
        }
    }

    /// Queues bytes that start at `at`, or when the line is free.
    pub(super) fn send(&mut self, at: Duration, bytes: &[u8]) {
        if self.waiting.len() < MAX_WAITING && !bytes.is_empty() {
            let place = self.waiting.partition_point(|chunk| chunk.start <= at);
            let bytes = bytes.iter().copied().collect();
            self.waiting.insert(place, Chunk { start: at, bytes });
        }
    }

    /// When the next byte will have arrived.
    pub(super) fn next_byte(&self) -> Option<Duration> {
        self.waiting
            .front()
            .map(|chunk| self.sent.max(chunk.start) + self.byte_time)
    }

    pub(super) fn is_sending(&self, now: Duration) -> bool {
        self.waiting.front().is_some_and(|chunk| chunk.start <= now)
    }

    pub(super) fn last_active(&self) -> Duration {
        self.heard.max(self.sent)
    }

    pub(super) fn take_due(&mut self, now: Duration) -> Vec<u8> {
        let mut due = Vec::new();
        while let Some(at) = self.next_byte().filter(|at| *at <= now) {
            let Some(Chunk { bytes, .. }) = self.waiting.front_mut() else {
                break;
            };
            let garble = if self.collision.contains(&at) {
                0x5A
            } else {
                0
            };
            if let Some(byte) = bytes.pop_front() {
                due.push(byte ^ garble);
            }
            if bytes.is_empty() {
                self.waiting.pop_front();
            }
            self.sent = at;
        }
        due
    }
}
