//! A short recording that is kept in memory, for a caller that waits for it.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::Timestamp;

use super::blank::Secrets;
use super::framings::Descriptions;
use super::recording::{self, Entry};
use crate::link::now;
use crate::map::Map;
use crate::protocol::{Observer, Seen, Verdict};
use crate::source::escape_controls;

const MOST_BYTES: usize = 1 << 20;

/// Of one bus. Tell it to [`Observer::expect`] each of the bus's devices first.
pub struct Excerpt(Mutex<State>);

struct State {
    started: Instant,
    secrets: Secrets,
    descriptions: Descriptions,
    text: String,
    has_received: bool,
    is_full: bool,
}

impl Default for Excerpt {
    fn default() -> Self {
        Self(Mutex::new(State {
            started: now(),
            secrets: Secrets::default(),
            descriptions: Descriptions::default(),
            text: recording::head(Timestamp::now()),
            has_received: false,
            is_full: false,
        }))
    }
}

impl Excerpt {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn remark(&self, remark: &str) {
        self.state().text += &format!("# {}\n", escape_controls(remark));
    }

    /// The recording so far; `None` if nothing at all has been received.
    pub fn text(&self) -> Option<String> {
        let state = self.state();
        state.has_received.then(|| state.text.clone())
    }
}

impl Observer for Excerpt {
    fn expect(&self, bus: &str, unit: u8, map: &Map) {
        let mut state = self.state();
        state.secrets.add(map);
        let lines = state.descriptions.new_lines(map);
        state.text.extend(lines);
        state.text += &recording::device_line(bus, unit, map.byte_addressed, &map.title);
    }

    fn saw(&self, seen: &Seen) {
        let mut state = self.state();
        if state.is_full {
            return;
        }
        let entry = Entry::new(seen, state.secrets.blank(seen), now() - state.started);
        state.text += &entry.line(seen.bus);
        state.has_received |= !matches!(seen.verdict, Verdict::Sent | Verdict::Echo);
        if state.text.len() > MOST_BYTES {
            state.is_full = true;
            state.text += "# Cut short at 1 MiB\n";
        }
    }
}
