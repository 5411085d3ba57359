//! Decodes a snapshot's bytes again, as the map would with one slip put right.

use std::borrow::Cow;

use super::slip::{Hypothesis, Slip};
use super::values::{Sent, Value, Values};
use crate::codec::{Encoding, First, Number, Raw};
use crate::map::{Assumed, Point, expr};
use crate::store::{Published, Snapshot};

#[derive(Clone, Copy)]
pub struct Trial<'a> {
    pub snapshot: &'a Snapshot,
    /// `None` is the map as it is.
    pub hypothesis: Option<Hypothesis>,
}

impl<'a> Trial<'a> {
    /// Of the points that were published. No `when` is tried again.
    pub fn values(self) -> Values<'a> {
        let map = &*self.snapshot.map;
        let (mut given, mut unread) = (Vec::new(), Vec::new());
        for published in &self.snapshot.published {
            let point = &map.points[published.point];
            let series = map.points[published.series].series.as_ref();
            let Some(series) = series.filter(|series| !series.text) else {
                continue;
            };
            match self.value(published) {
                Some(value) => given.push(Value {
                    point: published.point,
                    series,
                    value,
                    step: self.step(point),
                    sent: self.sent(published.point).filter(|_| point.bits.is_none()),
                    at: published.at,
                }),
                None if self.bytes(point).is_none() => unread.push(series),
                None => {}
            }
        }
        Values { map, given, unread }
    }

    fn value(self, published: &Published) -> Option<f64> {
        let as_it_is = Self {
            hypothesis: None,
            ..self
        };
        let value = self.with_factor(published.point);
        let point = &self.snapshot.map.points[published.point];
        let is_unread = self.bytes(point).is_none();
        // What the slip leaves alone stays as it was published, even if it rests on more than the snapshot has.
        if value == as_it_is.with_factor(published.point) && !is_unread {
            return Some(published.value);
        }
        value.filter(|value| value.is_finite())
    }

    fn slip(self, point: &Point) -> Option<Slip> {
        self.hypothesis?.slip_of(&self.snapshot.map, point)
    }

    fn bytes(self, point: &Point) -> Option<Cow<'a, [u8]>> {
        let Snapshot {
            map,
            image,
            registers,
            ..
        } = self.snapshot;
        match self.slip(point) {
            Some(Slip::Address(step)) if point.form.value.is_none() => {
                registers.beside(map, point, step).map(Cow::Owned)
            }
            _ => Some(point.bytes(image).into()),
        }
    }

    pub fn sent(self, index: usize) -> Option<Sent> {
        let point = &self.snapshot.map.points[index];
        let Encoding::Number(mut number) = point.form.encoding else {
            return None;
        };
        let mut order = self.snapshot.orders[index]?;
        match self.slip(point) {
            Some(Slip::WordOrder) => order.words = other_half(order.words),
            Some(Slip::ByteOrder) => order.bytes = other_half(order.bytes),
            Some(Slip::Signedness) => number = other_signedness(number),
            _ => {}
        }
        let pattern = number.pattern(&self.bytes(point)?, order, point.bits)?;
        Some(Sent { number, pattern })
    }

    fn raw(self, index: usize) -> Option<Raw> {
        let point = &self.snapshot.map.points[index];
        let form = &point.form;
        if let Some(value) = &form.value {
            return value.evaluate(point.position, &self).map(Raw::Float);
        }
        let sent = self.sent(index)?;
        let is_missing = form.missing.contains(&sent.pattern)
            || form.missing_in_type.contains(&sent.pattern)
            || (self.slip(point) == Some(Slip::Marker) && sent.is_marker());
        sent.number
            .interpret(sent.pattern, point.bits)
            .filter(|_| !is_missing)
    }

    fn scaled(self, index: usize) -> Option<f64> {
        let point = self.snapshot.map.points.get(index)?;
        let raw = self.raw(index)?;
        let value = point.scaled(raw)?;
        let rescaled = self.slip(point).and_then(|slip| slip.rescaled(&point.form));
        Some(rescaled.map_or(value, |keys| keys.compiled().apply(raw)))
    }

    fn factor(self, point: &Point) -> Option<f64> {
        match &point.form.factor {
            Some(factor) => factor.evaluate(point.position, &self),
            None => Some(1.0),
        }
    }

    fn with_factor(self, index: usize) -> Option<f64> {
        Some(self.scaled(index)? * self.factor(&self.snapshot.map.points[index])?)
    }

    fn step(self, point: &Point) -> f64 {
        let form = &point.form;
        let is_counted = matches!(form.encoding, Encoding::Number(number) if !number.is_float());
        if form.resolution.is_some() || form.value.is_some() || !is_counted {
            return form.resolution.unwrap_or(0.0);
        }
        let rescaled = self.slip(point).and_then(|slip| slip.rescaled(form));
        let scale = rescaled.map_or(form.scale, |keys| keys.compiled());
        scale.resolution() * self.factor(point).unwrap_or(1.0).abs()
    }
}

impl expr::Values for Trial<'_> {
    fn number(&self, index: usize) -> Option<f64> {
        let assumed = match self.snapshot.map.points.get(index)?.form.assume {
            Some(Assumed::Number(assumed)) => Some(assumed),
            _ => None,
        };
        self.scaled(index).or(assumed)
    }

    fn text(&self, index: usize) -> Option<&str> {
        let assumed = match &self.snapshot.map.points.get(index)?.form.assume {
            Some(Assumed::Text(assumed)) => Some(assumed),
            _ => None,
        };
        self.snapshot
            .texts
            .get(&index)
            .or(assumed)
            .map(String::as_str)
    }
}

pub fn other_half(first: First) -> First {
    match first {
        First::High => First::Low,
        First::Low => First::High,
    }
}

fn other_signedness(number: Number) -> Number {
    match number {
        // There is no `i24`.
        Number::Unsigned { bytes } if bytes != 3 => Number::Signed { bytes },
        Number::Signed { bytes } => Number::Unsigned { bytes },
        other => other,
    }
}
