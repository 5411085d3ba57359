//! How long a reading lasts.

use std::time::Duration;

use crate::store::Lifetimes;

/// A reading outlasts two lost polls, and not three.
pub const PERIODS: u32 = 3;

/// The rule for every reading, given how often live and slow blocks come round.
pub fn lifetimes(
    live: Duration,
    slow: Duration,
    timeout: Duration,
    max_age: Option<Duration>,
) -> Lifetimes {
    let lifetime = |period: Duration| period.saturating_mul(PERIODS).saturating_add(timeout);
    Lifetimes {
        live: max_age.or(Some(lifetime(live))),
        slow: Some(lifetime(slow)),
        // A `max_age` that ends between polls says nothing against the device.
        device: max_age
            .filter(|&max_age| max_age > live)
            .or(Some(lifetime(live))),
    }
}
