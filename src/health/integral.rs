//! Sums a rate over exactly the time for which it was published.

use std::time::Instant;

use crate::store::Reading;

#[derive(Clone, Copy, Default)]
pub struct Integral {
    /// The rate that is published, and since when.
    published: Option<(Reading, Instant)>,
    /// In and out, in the rate's unit times hours.
    pub sums: [f64; 2],
}

impl Integral {
    pub fn raise_to(&mut self, sums: [f64; 2]) {
        self.sums = [0, 1].map(|direction| self.sums[direction].max(sums[direction]));
    }

    /// `rate` is what is published from `now` on. Between two readings that follow each other without a
    /// gap the rate is taken to change evenly; the last before a gap is taken to hold until it is gone.
    pub fn update(&mut self, rate: Reading, now: Instant) {
        if self.published.is_some_and(|(known, _)| known == rate) {
            return;
        }
        let before = self.published.take();
        if rate.value().is_some() {
            self.published = Some((rate, now));
        }
        let Some((before, since)) = before else {
            return;
        };
        let end = before
            .expiry
            .instant()
            .map_or(now, |expiry| expiry.min(now));
        let hours = end.saturating_duration_since(since).as_secs_f64() / 3600.0;
        let first = before.value().unwrap_or_default();
        let last = match rate.value() {
            Some(value) if end == now => value,
            _ => first,
        };
        self.sums[0] += first.max(0.0).midpoint(last.max(0.0)) * hours;
        self.sums[1] -= first.min(0.0).midpoint(last.min(0.0)) * hours;
    }
}
