//! Log lines for a terminal, for journald or as JSON, written so that a full pipe never holds up a poll.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

use crate::source::escape_controls;

/// Past this many waiting lines, new ones are dropped and counted.
const QUEUED_LINES: usize = 2048;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

enum Message {
    Line(String),
    Flush(SyncSender<()>),
}

/// Writes what is still queued when dropped.
pub struct Logging(SyncSender<Message>);

struct Queue {
    sender: SyncSender<Message>,
    dropped: Arc<AtomicUsize>,
    format: Format,
    /// Start each line with its syslog priority, which journald takes off again.
    for_journal: bool,
}

struct LineWriter<'a> {
    queue: &'a Queue,
    level: Level,
}

impl<'a> MakeWriter<'a> for Queue {
    type Writer = LineWriter<'a>;

    fn make_writer(&'a self) -> LineWriter<'a> {
        LineWriter {
            queue: self,
            level: Level::INFO,
        }
    }

    fn make_writer_for(&'a self, metadata: &Metadata) -> LineWriter<'a> {
        LineWriter {
            queue: self,
            level: *metadata.level(),
        }
    }
}

impl Write for LineWriter<'_> {
    /// The subscriber writes each event whole.
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let priority = match self.level {
            _ if !self.queue.for_journal => "",
            Level::ERROR => "<3>",
            Level::WARN => "<4>",
            Level::INFO => "<6>",
            _ => "<7>",
        };
        let text = String::from_utf8_lossy(event);
        let line = match self.queue.format {
            Format::Json => text.trim_end().into(),
            Format::Text => escape_controls(text.trim_end()),
        };
        let message = Message::Line(format!("{priority}{line}\n"));
        if self.queue.sender.try_send(message).is_err() {
            self.queue.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Whether standard error is the stream that systemd connected to the journal.
fn is_journal() -> bool {
    let stream =
        rustix::fs::fstat(io::stderr()).map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    stream.is_ok_and(|stream| std::env::var("JOURNAL_STREAM") == Ok(stream))
}

/// Whether a program reads standard error, so that even the last error must be a log line.
pub fn is_structured(format: Format) -> bool {
    format == Format::Json || is_journal()
}

fn write_out(messages: &mpsc::Receiver<Message>, dropped: &AtomicUsize) {
    while let Ok(first) = messages.recv() {
        for message in std::iter::once(first).chain(messages.try_iter()) {
            match message {
                Message::Line(line) => drop(io::stderr().write_all(line.as_bytes())),
                Message::Flush(done) => drop(done.send(())),
            }
        }
        let lines = dropped.swap(0, Ordering::Relaxed);
        if lines > 0 {
            tracing::warn!(
                lines,
                "dropped log lines that came faster than they were read"
            );
        }
    }
}

pub fn start(format: Format, level: Level) -> io::Result<Logging> {
    let (sender, messages) = mpsc::sync_channel(QUEUED_LINES);
    let dropped = Arc::new(AtomicUsize::new(0));
    let counted = dropped.clone();
    std::thread::Builder::new()
        .name("log".into())
        .spawn(move || write_out(&messages, &counted))?;
    let for_journal = is_journal();
    let builder = tracing_subscriber::fmt()
        .with_max_level(level)
        .with_target(false)
        .with_writer(Queue {
            sender: sender.clone(),
            dropped,
            format,
            for_journal,
        });
    match format {
        Format::Json => builder.json().flatten_event(true).try_init(),
        Format::Text if for_journal => builder.without_time().with_level(false).try_init(),
        Format::Text => builder.try_init(),
    }
    .map_err(io::Error::other)?;
    Ok(Logging(sender))
}

impl Drop for Logging {
    fn drop(&mut self) {
        let (done, flushed) = mpsc::sync_channel(1);
        if self.0.try_send(Message::Flush(done)).is_ok() {
            let _ = flushed.recv_timeout(FLUSH_TIMEOUT);
        }
    }
}
