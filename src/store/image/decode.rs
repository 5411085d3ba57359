//! Turns the image into readings. A reading is replaced only by one whose parts are all of one moment;
//! until there is one, the reading before stays, and expires as it would have.

use std::num::NonZeroU32;
use std::time::Instant;

use super::view::Basis;
use super::{Image, Source, Status};
use crate::codec::{Raw, tidy};
use crate::map::expr::Expr;
use crate::map::{Orders, Point, Rate, Read};
use crate::store::{Age, Quality, Reading, Texts};

/// An alarm's code that the map does not know.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct UnknownCode {
    pub point: usize,
    pub code: f64,
}

/// What becomes of a point's reading.
enum Outcome {
    New(Reading),
    /// A live flag has been raised since this slow value was read, or perhaps as it was.
    Flagged(Reading),
    /// There is nothing newer.
    Unchanged,
    /// There are newer bytes, but not all that they rest on.
    HeldBack,
    Withdrawn,
    Unknown(f64, Age),
}

impl Image {
    /// Brings the readings of the map's points up to date, and gives the texts if they may have changed.
    pub fn decode(&mut self, readings: &mut [Reading], now: Instant) -> Option<Texts> {
        self.now = Some(now);
        let texts_changed = self.settle();
        self.holds_back = false;
        self.unknown_codes.clear();
        for (index, (point, reading)) in self.map.points.iter().zip(readings.iter_mut()).enumerate()
        {
            if point.series.is_none() {
                continue;
            }
            let (source, point) = self.source_of(index, point);
            if reading.quality == Quality::Unsupported {
                *reading = Reading::default();
            } else if self.spans[point.span].void
                || (self.may_be_another() && reading.at <= self.doubted_at)
            {
                *reading = reading.withdrawn();
            }
            match self.outcome(source, point, reading) {
                Outcome::Flagged(new) => {
                    *reading = new;
                    self.read_while_absent[source] = true;
                }
                Outcome::New(new) => *reading = new.of_poll(self.poll_of(point.span)),
                Outcome::Unchanged => {}
                Outcome::HeldBack => self.holds_back = true,
                Outcome::Withdrawn => *reading = reading.withdrawn(),
                Outcome::Unknown(code, age) => {
                    *reading = Reading::without_value(Quality::UnknownCode, age);
                    self.unknown_codes.push(UnknownCode { point: index, code });
                }
            }
        }
        for span in &mut self.spans {
            span.void = false;
        }
        texts_changed.then(|| Texts {
            by_point: self.texts.clone(),
            identity: self.identity(readings),
        })
    }

    /// The first of a point and its stand-ins that the device gives, unless one has been overheard since.
    pub(super) fn source_of<'p>(&'p self, index: usize, point: &'p Point) -> (usize, &'p Point) {
        let mut source = (index, point);
        let mut next = point.stand_in;
        while let Some(index) = next.map(|index| index as usize) {
            let other = &self.map.points[index];
            let is_better = if self.map.block_of(other.span).is_overheard {
                self.spans[other.span].reply > self.spans[source.1.span].reply
            } else {
                self.is_not_given(source.0)
                    && !self.is_absent(index)
                    && self.status(other.span) != Status::Skipped
            };
            if is_better {
                source = (index, other);
            }
            next = other.stand_in;
        }
        source
    }

    /// Whether the device refuses a point, lacks it, or marks it as no reading.
    fn is_not_given(&self, index: usize) -> bool {
        let point = &self.map.points[index];
        let is_marked = self.is_current(point.span)
            && point.form.value.is_none()
            && self.scaled(point, self.detector.orders) == Some(None);
        is_marked
            || self.is_absent(index)
            || matches!(
                self.status(point.span),
                Status::Unsupported | Status::Unreachable | Status::Skipped
            )
    }

    /// Numbers the poll that a live span was read in.
    fn poll_of(&self, span: usize) -> Option<NonZeroU32> {
        let is_polled = self.source == Source::Polled && self.map.is_live(span);
        if is_polled {
            NonZeroU32::new(self.spans[span].round_start as u32)
        } else {
            None
        }
    }

    fn outcome(&self, index: usize, point: &Point, before: &Reading) -> Outcome {
        let state = &self.spans[point.span];
        let is_live = self.map.is_live(point.span);
        let (presence, basis) = match &point.form.when {
            Some(when) => self.evaluate(when, point),
            None => (Some(1.0), Basis::default()),
        };
        if presence == Some(0.0) {
            let reading = Reading::without_value(
                Quality::Absent,
                Age {
                    at: state.age.at,
                    expiry: basis.expiry,
                },
            );
            let is_flagged = basis.is_live && self.map.block_of(point.span).rate == Rate::Slow;
            return if is_flagged {
                Outcome::Flagged(reading)
            } else {
                Outcome::New(reading)
            };
        }
        // With an unknown `requested_if`, it may be there after all.
        if state.status == Status::Skipped && self.map.block_of(point.span).requested_if.is_none() {
            return absent(Age::default());
        }
        if state.status == Status::Unreachable
            || (state.status == Status::Unsupported && !self.may_be_another())
        {
            return Outcome::New(Reading::without_value(Quality::Unsupported, Age::default()));
        }
        if !self.is_current(point.span) {
            return if self.source == Source::Polled && self.map.block_of(point.span).is_overheard {
                absent(Age::default())
            } else if is_live {
                Outcome::Unchanged
            } else {
                Outcome::Withdrawn
            };
        }
        // A scale that is read later says nothing of bytes that have been published already.
        if is_live && before.quality == Quality::Good && before.at == state.age.at {
            return Outcome::Unchanged;
        }
        match presence {
            None if is_live && basis.is_waiting => Outcome::HeldBack,
            None => Outcome::Withdrawn,
            Some(_) if self.read_while_absent[index] => absent(state.age),
            // A flag vouches only for what was read before it.
            Some(_) if basis.other_round || basis.earlier_reply => Outcome::HeldBack,
            Some(_) => self.value(index, point, state.age.until(basis.expiry)),
        }
    }

    /// The outcome for a point that is present.
    fn value(&self, index: usize, point: &Point, age: Age) -> Outcome {
        if point.is_text() {
            return match self.texts.get(&index) {
                None => Outcome::Withdrawn,
                Some(text) if text.is_empty() => absent(age),
                Some(_) => Outcome::New(Reading::good(1.0, age)),
            };
        }
        if let Some(expr) = &point.form.value {
            return self.computed(expr, index, age);
        }
        let Some(decoded) = self.scaled(point, self.detector.orders) else {
            return Outcome::Withdrawn;
        };
        let Some(value) = decoded else {
            return match self.unknown_code(point) {
                Some(code) => Outcome::Unknown(code, age),
                None => absent(age),
            };
        };
        self.with_factor(value, index, age)
    }

    fn computed(&self, expr: &Expr, index: usize, age: Age) -> Outcome {
        let point = &self.map.points[index];
        let (raw, basis) = self.evaluate(expr, point);
        let age = age.until(basis.expiry);
        match raw.map(|raw| point.scaled(Raw::Float(raw))) {
            None if basis.is_waiting && self.map.is_live(point.span) => Outcome::HeldBack,
            Some(_) if basis.other_round => Outcome::HeldBack,
            // What it lacks could be an alarm's own bit, so it is not known to be absent.
            None => Outcome::Withdrawn,
            Some(None) => absent(age),
            Some(Some(value)) => self.with_factor(tidy(value, 0.0), index, age),
        }
    }

    fn with_factor(&self, value: f64, index: usize, age: Age) -> Outcome {
        match &self.map.points[index].form.factor {
            Some(factor) if value != 0.0 => self.times_factor(value, factor, index, age),
            _ => Outcome::New(Reading::good(value, age)),
        }
    }

    fn times_factor(&self, value: f64, factor: &Expr, index: usize, age: Age) -> Outcome {
        let point = &self.map.points[index];
        let (mut factor, basis) = self.evaluate(factor, point);
        // A slow value keeps the live scale that it was read under.
        if factor.is_some()
            && !self.map.is_live(point.span)
            && let Some(&Some(before)) = self.factors_before.get(&index)
        {
            factor = Some(before);
        }
        // A scale from another reply must have read the same before and after the value.
        let has_moved = basis.later_reply && self.factors_before.get(&index) != Some(&factor);
        match factor {
            None if basis.is_waiting && self.map.is_live(point.span) => Outcome::HeldBack,
            None => Outcome::Withdrawn,
            Some(_) if basis.other_round || basis.earlier_reply || has_moved => Outcome::HeldBack,
            Some(factor) => Outcome::New(Reading::good(
                tidy(value * factor, 0.0),
                age.until(basis.expiry),
            )),
        }
    }

    /// The code of an alarm that decodes to nothing, unless it is 0 or the device's "no reading".
    fn unknown_code(&self, point: &Point) -> Option<f64> {
        if !point.series.as_ref()?.is_alarm() {
            return None;
        }
        let orders = Orders {
            little_endian: self.spans[point.span].little_endian,
            ..self.detector.orders
        };
        let code = point.raw(&self.bytes, point.order(orders)?)?.as_f64();
        (code != 0.0).then_some(code)
    }

    /// Whether a point's `when` is false by what has been read so far.
    pub(super) fn is_absent(&self, index: usize) -> bool {
        let point = &self.map.points[index];
        point
            .form
            .when
            .as_ref()
            .is_some_and(|when| self.evaluate(when, point).0 == Some(0.0))
    }

    /// A point's `factor` by what has been read so far in this poll, or was last overheard.
    pub(super) fn factor_so_far(&self, index: usize) -> Option<f64> {
        let point = &self.map.points[index];
        let (factor, basis) = self.evaluate(point.form.factor.as_ref()?, point);
        if basis.other_round && self.source == Source::Polled {
            return None;
        }
        factor
    }

    /// Overheard: the read that a live value is withheld for, since nobody can ask for it.
    pub fn unheard(&self, readings: &[Reading]) -> Option<Read> {
        if self.source == Source::Polled {
            return None;
        }
        for (point, reading) in self.map.points.iter().zip(readings) {
            let is_withheld = matches!(reading.quality, Quality::Stale | Quality::Unread)
                && point.series.is_some()
                && self.map.is_live(point.span)
                && self.is_current(point.span)
                && self.spans[point.span].repeated;
            if !is_withheld {
                continue;
            }
            for expr in [&point.form.when, &point.form.value, &point.form.factor]
                .into_iter()
                .flatten()
            {
                if let (None, basis) = self.evaluate(expr, point)
                    && let Some(span) = basis.lacks
                {
                    return Some(self.map.spans[span].read);
                }
            }
        }
        None
    }

    /// As of the last decoding.
    pub fn unknown_codes(&self) -> &[UnknownCode] {
        &self.unknown_codes
    }

    /// Whether at the last decoding a value waited for something that it rests on.
    pub fn holds_back(&self) -> bool {
        self.holds_back
    }
}

fn absent(age: Age) -> Outcome {
    Outcome::New(Reading::without_value(Quality::Absent, age))
}
