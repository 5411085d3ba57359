//! Writes lines on a thread of its own, so that a slow terminal or disk never holds up a bus.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, SyncSender, TrySendError};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// Past this many waiting lines, new ones are dropped.
const QUEUED_LINES: usize = 4096;
const FINISH_TIMEOUT: Duration = Duration::from_secs(3);

enum Message {
    Line {
        /// How many lines were dropped just before it.
        lost: u64,
        line: String,
    },
    Flush(SyncSender<()>),
}

pub struct LineWriter {
    what: Arc<str>,
    sender: SyncSender<Message>,
    unreported: AtomicU64,
    dropped: AtomicU64,
    failure: Arc<OnceLock<String>>,
}

impl LineWriter {
    /// It stops a little short of `limit` bytes.
    pub fn start(
        what: String,
        mut out: impl Write + Send + 'static,
        limit: u64,
    ) -> io::Result<Self> {
        let (sender, messages) = mpsc::sync_channel(QUEUED_LINES);
        let what = Arc::<str>::from(what);
        let failure = Arc::new(OnceLock::new());
        let name = what.clone();
        let failed = failure.clone();
        let mut room = limit.saturating_sub(1024);
        let mut write = move |text: String| {
            room = room.checked_sub(text.len() as u64).ok_or_else(|| {
                io::Error::other(format!("it has reached its limit of {} MiB", limit >> 20))
            })?;
            out.write_all(text.as_bytes())
        };
        std::thread::Builder::new()
            .name("trace".into())
            .spawn(move || {
                for message in messages {
                    let written = match message {
                        Message::Flush(done) => done.send(()).or(Ok(())),
                        Message::Line { .. } if failed.get().is_some() => Ok(()),
                        Message::Line { lost: 0, line } => write(line),
                        Message::Line { lost, line } => {
                            write(format!("# {lost} lines lost: writing was too slow\n{line}"))
                        }
                    };
                    if let Err(error) = written {
                        let failure = failed.get_or_init(|| format!("{name} has stopped: {error}"));
                        tracing::warn!("{failure}");
                    }
                }
            })?;
        Ok(Self {
            what,
            sender,
            unreported: 0.into(),
            dropped: 0.into(),
            failure,
        })
    }

    pub fn send(&self, line: String) {
        let lost = self.unreported.swap(0, Ordering::Relaxed);
        if self.sender.try_send(Message::Line { lost, line }).is_err() {
            self.unreported.fetch_add(lost + 1, Ordering::Relaxed);
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Waits a while for what is queued, and says whether all was written.
    pub fn finish(&self) -> Result<(), String> {
        let deadline = Instant::now() + FINISH_TIMEOUT;
        let (done, flushed) = mpsc::sync_channel(1);
        while let Err(TrySendError::Full(_)) = self.sender.try_send(Message::Flush(done.clone()))
            && Instant::now() < deadline
        {
            std::thread::sleep(FINISH_TIMEOUT / 100);
        }
        let is_flushed = flushed
            .recv_timeout(deadline.saturating_duration_since(Instant::now()))
            .is_ok();
        match (self.failure.get(), self.dropped.load(Ordering::Relaxed)) {
            (Some(failure), _) => Err(failure.clone()),
            (None, 0) if is_flushed => Ok(()),
            (None, 0) => Err(format!("{} lacks its end: writing was too slow", self.what)),
            (None, lost) => Err(format!(
                "{} lacks {lost} lines: writing was too slow",
                self.what
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stuck_writer_loses_lines_and_says_so() {
        let (mut reader, pipe) = io::pipe().unwrap();
        let writer = LineWriter::start("it".into(), pipe, u64::MAX).unwrap();
        for _ in 0..QUEUED_LINES * 2 {
            writer.send("x".repeat(999) + "\n");
        }
        let reading = std::thread::spawn(move || io::read_to_string(&mut reader).unwrap());
        assert!(
            writer
                .finish()
                .unwrap_err()
                .contains("lines: writing was too slow")
        );
        writer.send("last\n".into());
        drop(writer);
        assert!(
            reading
                .join()
                .unwrap()
                .contains(" lines lost: writing was too slow\n")
        );
    }

    #[test]
    fn a_failed_write_and_the_limit_are_reported() {
        let full = LineWriter::start("it".into(), io::Cursor::new([0; 4]), u64::MAX).unwrap();
        let long = LineWriter::start("it".into(), io::sink(), 1 << 20).unwrap();
        for (writer, cause) in [(full, "it has stopped"), (long, "limit of 1 MiB")] {
            writer.send("x".repeat(1 << 20));
            assert!(writer.finish().unwrap_err().contains(cause));
        }
    }
}
