//! Calls that can block, made on threads of their own: all buses share the thread that asks for them.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

/// Not tokio's pool, which enough stuck calls would fill.
pub fn start(job: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new()
        .name("port".into())
        .spawn(job)
        .map(drop)
}

/// Gives `job` the deadline, and stops waiting for it then. Safe to cancel.
pub async fn run<T: Send + 'static>(
    limit: Duration,
    job: impl FnOnce(Instant) -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let deadline = Instant::now() + limit;
    let (done, outcome) = oneshot::channel();
    start(move || drop(done.send(job(deadline))))?;
    tokio::time::timeout(limit, outcome)
        .await?
        .map_err(io::Error::other)?
}

/// Lets one call at a time at each port or name, so that tries do not pile up behind a stuck one.
pub struct Turns {
    taken: Mutex<BTreeSet<OsString>>,
    freed: Condvar,
}

/// Ends when dropped.
pub struct Turn {
    turns: &'static Turns,
    key: OsString,
}

impl Turns {
    pub const fn new() -> Self {
        Self {
            taken: Mutex::new(BTreeSet::new()),
            freed: Condvar::new(),
        }
    }

    fn taken(&self) -> MutexGuard<'_, BTreeSet<OsString>> {
        self.taken.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Blocks until the turn is free.
    pub fn take(&'static self, key: impl Into<OsString>, deadline: Instant) -> io::Result<Turn> {
        let key = key.into();
        let limit = deadline.saturating_duration_since(Instant::now());
        let waited = self
            .freed
            .wait_timeout_while(self.taken(), limit, |taken| taken.contains(&key));
        let (mut taken, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if taken.insert(key.clone()) {
            Ok(Turn { turns: self, key })
        } else {
            Err(io::ErrorKind::TimedOut.into())
        }
    }

    /// Blocks until every turn has ended, for `limit` at most.
    pub fn wait_for_all(&self, limit: Duration) {
        drop(
            self.freed
                .wait_timeout_while(self.taken(), limit, |taken| !taken.is_empty()),
        );
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.turns.taken().remove(&self.key);
        self.turns.freed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stuck_call_times_out_and_holds_up_only_its_own_key() {
        static TURNS: Turns = Turns::new();
        let short = Duration::from_millis(20);
        let long = Duration::from_secs(60);
        let call = |key: &'static str, limit| {
            run(limit, move |deadline| TURNS.take(key, deadline).map(drop))
        };
        let turn = TURNS.take("a", Instant::now());
        let (release, released) = std::sync::mpsc::channel::<()>();
        let stuck = run(short, move |_| {
            turn.map(|_turn| released.recv_timeout(long))
        });
        assert_eq!(stuck.await.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert_eq!(
            call("a", short).await.unwrap_err().kind(),
            io::ErrorKind::TimedOut
        );
        call("b", long).await.unwrap();
        drop(release);
        call("a", long).await.unwrap();
    }
}
