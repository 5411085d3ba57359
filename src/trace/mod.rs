//! Shows what passes on the buses: as a trace for people, and as a recording that can be replayed.

mod blank;
mod excerpt;
mod framings;
mod line_writer;
mod meaning;
pub mod recording;

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::Timestamp;

pub use excerpt::Excerpt;

use crate::codec::hex;
use crate::link::now;
use crate::map::{Map, builtin};
use crate::protocol::{Observer, Seen, Verdict};
use crate::source::{MAX_FILE_BYTES, Problem, Source, escape_controls};
use blank::Secrets;
use framings::Descriptions;
use line_writer::LineWriter;
use recording::Entry;

/// Where a [`Tracer`] writes.
pub struct Outputs<'a> {
    /// To standard error.
    pub trace: bool,
    pub record: Option<&'a Path>,
}

pub struct Tracer {
    started: Instant,
    trace: Option<LineWriter>,
    recording: Option<LineWriter>,
    /// By bus. They are only ever added to, so that a reload cannot uncover a reply in flight.
    secrets: Mutex<HashMap<String, Secrets>>,
    descriptions: Mutex<Descriptions>,
}

impl Tracer {
    pub fn new(outputs: Outputs) -> Result<Self, Problem> {
        let mut tracer = Self {
            started: now(),
            trace: None,
            recording: None,
            secrets: Mutex::default(),
            descriptions: Mutex::default(),
        };
        if let Some(path) = outputs.record {
            let what = format!("the recording {}", path.display());
            let writer = LineWriter::start(what, create(path)?, MAX_FILE_BYTES);
            tracer.recording = Some(writer.map_err(Problem::new)?);
        }
        if outputs.trace {
            let writer = LineWriter::start("the trace".into(), io::stderr(), u64::MAX);
            tracer.trace = Some(writer.map_err(Problem::new)?);
        }
        Ok(tracer)
    }

    fn secrets(&self) -> MutexGuard<'_, HashMap<String, Secrets>> {
        self.secrets.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn hide_secrets(&self, bus: &str, map: &Map) {
        self.secrets().entry(bus.into()).or_default().add(map);
    }

    /// For a bus whose devices could be anything.
    pub fn hide_built_in_secrets(&self, bus: &str) {
        for (_, map) in builtin::compiled() {
            self.hide_secrets(bus, &map);
        }
    }

    /// Records how a unit counts its addresses, which its frames do not show.
    pub fn note_device(&self, bus: &str, unit: u8, byte_addressed: bool, remark: &str) {
        if let Some(recording) = &self.recording {
            recording.send(recording::device_line(bus, unit, byte_addressed, remark));
        }
    }

    /// Records the frames that a map itself describes, once.
    fn note_framings(&self, map: &Map) {
        let Some(recording) = &self.recording else {
            return;
        };
        let mut recorded = self
            .descriptions
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        for line in recorded.new_lines(map) {
            recording.send(line);
        }
    }

    /// Waits for what is queued. An error says why the recording is not whole.
    pub fn finish(&self) -> Result<(), String> {
        let recorded = self.recording.as_ref().map_or(Ok(()), LineWriter::finish);
        // A trace that cannot be written has nowhere to complain.
        if let Some(trace) = &self.trace {
            let _ = trace.finish();
        }
        recorded
    }
}

/// Starts a recording. It replaces an earlier one, and nothing else.
fn create(path: &Path) -> Result<File, Problem> {
    let holds_something = fs::metadata(path).is_ok_and(|file| file.is_file() && file.len() > 0);
    if holds_something
        && !Source::read(path).is_ok_and(|old| old.text.starts_with(recording::FORMAT))
    {
        return Err(Problem::new(format_args!(
            "{} exists and is not a recording; give --record another name",
            path.display()
        )));
    }
    File::create(path)
        .and_then(|mut file| {
            file.write_all(recording::head(Timestamp::now()).as_bytes())
                .map(|()| file)
        })
        .map_err(|error| {
            Problem::new(format_args!(
                "cannot write the recording {}: {error}",
                path.display()
            ))
        })
}

/// `shown` is what is left of the bytes without their secrets.
fn trace_line(seen: &Seen, shown: Option<&[u8]>) -> String {
    let bytes = match shown {
        Some(bytes) if bytes == seen.bytes => hex(bytes),
        Some(bytes) => format!("{} (secrets blanked)", hex(bytes)),
        None => format!(
            "{} bytes, not shown as they could hold a secret",
            seen.bytes.len()
        ),
    };
    let direction = if seen.verdict == Verdict::Sent {
        "tx"
    } else {
        "rx"
    };
    let bus = escape_controls(seen.bus);
    let meaning = meaning::of(seen);
    format!(
        "{:.3} {bus} {direction} {meaning}: {bytes}\n",
        Timestamp::now()
    )
}

impl Observer for Tracer {
    fn expect(&self, bus: &str, unit: u8, map: &Map) {
        self.hide_secrets(bus, map);
        self.note_framings(map);
        self.note_device(bus, unit, map.byte_addressed, &map.title);
    }

    fn saw(&self, seen: &Seen) {
        let shown = self
            .secrets()
            .get(seen.bus)
            .unwrap_or(&Secrets::default())
            .blank(seen);
        if let Some(trace) = &self.trace {
            trace.send(trace_line(seen, shown.as_deref()));
        }
        if let Some(recording) = &self.recording {
            let entry = Entry::new(seen, shown, now() - self.started);
            recording.send(entry.line(seen.bus));
        }
    }
}

#[cfg(test)]
mod tests;
