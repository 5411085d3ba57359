//! Turns the image into readings. A reading is replaced only by one whose parts are all of one moment;
//! until there is one, the reading before stays, and expires as it would have.

use std::num::NonZeroU32;
use std::time::Instant;

use super::{Image, Source, Status};
use crate::codec::{First, decode_text, shortest, tidy};
use crate::map::expr::{Expr, Position};
use crate::map::{Orders, Point, Rate, Read, Series};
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
            if reading.quality == Quality::Unsupported {
                *reading = Reading::default();
            } else if self.spans[point.span].void
                || (self.may_be_another() && reading.at <= self.doubted_at)
            {
                *reading = reading.withdrawn();
            }
            match self.outcome(index, point, reading) {
                Outcome::Flagged(new) => {
                    *reading = new;
                    self.read_while_absent[index] = true;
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

    /// Numbers the poll that a live span was read in.
    fn poll_of(&self, span: usize) -> Option<NonZeroU32> {
        let is_polled = self.source == Source::Polled && self.map.is_live(span);
        NonZeroU32::new(self.spans[span].round_start as u32).filter(|_| is_polled)
    }

    fn outcome(&self, index: usize, point: &Point, before: &Reading) -> Outcome {
        let state = &self.spans[point.span];
        let is_live = self.map.is_live(point.span);
        let condition = point
            .form
            .when
            .as_ref()
            .map(|when| self.evaluate(when, point));
        let (presence, basis) = condition.unwrap_or((Some(1.0), Default::default()));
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
        if state.status == Status::Unreachable
            || (state.status == Status::Unsupported && !self.may_be_another())
        {
            return Outcome::New(Reading::without_value(Quality::Unsupported, Age::default()));
        }
        if !self.is_current(point.span) {
            return if is_live {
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
        match (self.scaled(point, self.detector.orders), &point.form.factor) {
            (None, _) => Outcome::Withdrawn,
            (Some(None), _) => self
                .unknown_code(point)
                .map_or(absent(age), |code| Outcome::Unknown(code, age)),
            (Some(Some(value)), Some(factor)) if value != 0.0 => {
                self.times_factor(value, factor, index, age)
            }
            (Some(Some(value)), _) => Outcome::New(Reading::good(value, age)),
        }
    }

    fn times_factor(&self, value: f64, factor: &Expr, index: usize, age: Age) -> Outcome {
        let point = &self.map.points[index];
        let (factor, basis) = self.evaluate(factor, point);
        // A slow value keeps the live scale that it was read under.
        let frozen = self
            .factors_before
            .get(&index)
            .filter(|_| !self.map.is_live(point.span));
        let factor = factor.map(|factor| frozen.copied().flatten().unwrap_or(factor));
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
        point.series.as_ref().filter(|series| series.is_alarm())?;
        let orders = Orders {
            little_endian: self.spans[point.span].little_endian,
            ..self.detector.orders
        };
        Some(point.raw(&self.bytes, point.order(orders)?)?.as_f64()).filter(|&code| code != 0.0)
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
        factor.filter(|_| !basis.other_round || self.source == Source::Overheard)
    }

    /// Overheard: the read that a live value is withheld for, since nobody can ask for it.
    pub fn unheard(&self, readings: &[Reading]) -> Option<Read> {
        if self.source == Source::Polled {
            return None;
        }
        let mut withheld = self
            .map
            .points
            .iter()
            .zip(readings)
            .filter(|(point, reading)| {
                matches!(reading.quality, Quality::Stale | Quality::Unread)
                    && point.series.is_some()
                    && self.map.is_live(point.span)
                    && self.is_current(point.span)
                    && self.spans[point.span].repeated
            });
        let span = withheld.find_map(|(point, _)| {
            let mut results = point
                .form
                .when
                .iter()
                .chain(&point.form.factor)
                .map(|expr| self.evaluate(expr, point));
            results.find_map(|(value, basis)| basis.lacks.filter(|_| value.is_none()))
        })?;
        Some(self.map.spans[span].read)
    }

    /// As of the last decoding.
    pub fn unknown_codes(&self) -> &[UnknownCode] {
        &self.unknown_codes
    }

    /// Whether at the last decoding a value waited for something that it rests on.
    pub fn holds_back(&self) -> bool {
        self.holds_back
    }

    /// Why values are withheld for want of a byte or word order.
    pub fn order_trouble(&self) -> Option<&'static str> {
        self.detector.trouble
    }

    /// Whether floats contradict the order believed so far, which a few more polls will settle.
    pub fn is_weighing_orders(&mut self) -> bool {
        self.texts_changed = self.settle();
        self.detector.contradictions > 0
    }

    /// Whether a test, such as a signature, holds for what has been read.
    pub fn holds(&mut self, test: &Expr) -> Option<bool> {
        self.texts_changed = self.settle();
        test.holds(Position::default(), &self.with_orders(self.detector.orders))
    }

    /// The same without waiting for the word order: while that is unknown, it must hold in both.
    pub(super) fn holds_in_any_order(&self, test: &Expr) -> bool {
        let known = self.detector.orders;
        [First::High, First::Low].into_iter().all(|first| {
            let integers = known.integers.or(Some(first));
            let floats = known.floats.or(Some(first));
            test.holds(
                Position::default(),
                &self.with_orders(Orders {
                    integers,
                    floats,
                    ..known
                }),
            ) == Some(true)
        })
    }

    /// The text points that the device has given, as they came.
    fn raw_texts(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let is_given = |point: &Point| point.is_text() && self.spans[point.span].age.at.is_some();
        let points = self.map.points.iter().enumerate();
        points
            .filter(move |(_, point)| is_given(point))
            .map(|(index, point)| (index, point.bytes(&self.bytes)))
    }

    /// Those of them that need not be read again.
    pub(in crate::store) fn fresh_texts(&self) -> impl Iterator<Item = (usize, &[u8])> {
        self.raw_texts()
            .filter(|(index, _)| self.status(self.map.points[*index].span) == Status::Fresh)
    }

    /// Settles the orders and decodes the texts; says whether any text may have changed.
    fn settle(&mut self) -> bool {
        let before = self.detector.orders;
        self.detector = self.detector.next(self, self.texts_changed);
        let changed = std::mem::take(&mut self.texts_changed) || before != self.detector.orders;
        if changed {
            let order = self.detector.orders.text;
            let decode = |(index, bytes): (usize, &[u8])| {
                let is_plain =
                    bytes.len() == 1 || self.spans[self.map.points[index].span].little_endian;
                Some((
                    index,
                    decode_text(bytes, if is_plain { First::High } else { order? }),
                ))
            };
            self.texts = self.raw_texts().filter_map(decode).collect();
        }
        changed
    }

    /// Model, serial and firmware; `None` while they are still to be asked for, so that the series is made once.
    fn identity(&self, readings: &[Reading]) -> Option<[String; 3]> {
        let parts = || self.map.series().filter(|(_, series)| series.is_identity());
        let is_pending = |(index, _): (usize, &Series)| {
            self.status(self.map.points[index].span) == Status::Pending
        };
        if self.source == Source::Polled && parts().any(is_pending) {
            return None;
        }
        let text = |index: usize| {
            let value = readings[index].value()?;
            let number = || shortest(value, &mut ryu::Buffer::new()).to_owned();
            Some(self.texts.get(&index).cloned().unwrap_or_else(number))
        };
        Some(["model", "serial", "firmware"].map(|name| {
            let texts: Option<Vec<_>> = parts()
                .filter(|(_, series)| *series.name == *name)
                .map(|(index, _)| text(index))
                .collect();
            texts.unwrap_or_default().join(".")
        }))
    }
}

fn absent(age: Age) -> Outcome {
    Outcome::New(Reading::without_value(Quality::Absent, age))
}
