//! The bytes that a device last sent, and the readings that follow from them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::orders::Detector;
use super::{Quality, Reading, Texts};
use crate::codec::{First, decode_text, shortest, tidy};
use crate::map::expr::{Expr, Position, Values};
use crate::map::{Assumed, Map, Orders, Point, Protocol, Rate, Read};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Status {
    /// It is yet to be read, or read again.
    #[default]
    Pending,
    Fresh,
    /// Its request keeps failing, or it is no longer heard.
    Failed,
    Unsupported,
}

#[derive(Debug, Clone, Copy, Default)]
struct SpanState {
    status: Status,
    little_endian: bool,
    at: Option<Instant>,
}

pub struct Image {
    map: Arc<Map>,
    bytes: Vec<u8>,
    spans: Vec<SpanState>,
    /// Per point: its `when` was false as its bytes arrived, so they mean nothing whatever follows.
    read_while_absent: Vec<bool>,
    detector: Detector,
    texts: BTreeMap<usize, String>,
    texts_changed: bool,
    unsupported: usize,
    /// Nothing can be asked for, so what has not been heard is not waited for.
    listening: bool,
}

/// The image as read with some orders.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    image: &'a Image,
    orders: Orders,
}

impl Image {
    pub fn new(map: Arc<Map>, listening: bool) -> Self {
        Self {
            bytes: vec![0; map.image_size],
            spans: vec![SpanState::default(); map.spans.len()],
            read_while_absent: vec![false; map.points.len()],
            detector: Detector::new(&map),
            texts: BTreeMap::new(),
            texts_changed: true,
            unsupported: 0,
            listening,
            map,
        }
    }

    pub fn map(&self) -> &Arc<Map> {
        &self.map
    }

    pub fn status(&self, span: usize) -> Status {
        self.spans[span].status
    }

    pub fn read_at(&self, span: usize) -> Option<Instant> {
        self.spans[span].at
    }

    /// How many spans the device refuses.
    pub fn unsupported(&self) -> usize {
        self.unsupported
    }

    /// Why values are withheld for want of a byte or word order.
    pub fn order_trouble(&self) -> Option<&'static str> {
        self.detector.trouble
    }

    pub fn mark(&mut self, span: usize, status: Status) {
        let before = std::mem::replace(&mut self.spans[span].status, status);
        self.unsupported = self.unsupported + usize::from(status == Status::Unsupported)
            - usize::from(before == Status::Unsupported);
        self.texts_changed |= before != status && self.map.spans[span].has_text;
    }

    /// The device is down: whatever answers next may be another one.
    pub fn lapse(&mut self) {
        for span in (0..self.spans.len())
            .filter(|&span| self.spans[span].status != Status::Unsupported)
            .collect::<Vec<_>>()
        {
            self.mark(span, Status::Pending);
        }
        self.detector = Detector::new(&self.map);
    }

    /// Takes those of `spans` that the reply to `read` holds. An EA text may come short; nothing else may.
    pub fn store(&mut self, spans: &[usize], protocol: Protocol, read: Read, data: &[u8], at: Instant) {
        for &index in spans {
            let span = &self.map.spans[index];
            let Some(data) = self.map.position_in(read, span.read).and_then(|start| data.get(start..)) else {
                continue;
            };
            let (kept, data) = (
                &mut self.bytes[span.offset..][..span.read.bytes()],
                &data[..data.len().min(span.read.bytes())],
            );
            if data.len() < kept.len() && !span.has_text {
                continue;
            }
            self.texts_changed |= span.has_text && (!kept.starts_with(data) || data.len() < kept.len());
            kept[..data.len()].copy_from_slice(data);
            kept[data.len()..].fill(0);
            self.detector.has_news |= span.depended_on;
            self.mark(index, Status::Fresh);
            (self.spans[index].at, self.spans[index].little_endian) =
                (Some(at), protocol == Protocol::JkFrames);
        }
        for &span in spans.iter().filter(|&&span| self.spans[span].at == Some(at)) {
            for &index in &self.map.spans[span].conditional {
                self.read_while_absent[index] = self.view().presence(&self.map.points[index]) == Some(false);
            }
        }
    }

    fn view(&self) -> View<'_> {
        self.with_orders(self.detector.orders)
    }

    pub(super) fn with_orders(&self, orders: Orders) -> View<'_> {
        View { image: self, orders }
    }

    /// The text points that have been read, as they came.
    pub(super) fn raw_texts(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let is_read = |point: &Point| point.is_text() && self.spans[point.span].at.is_some();
        self.map
            .points
            .iter()
            .enumerate()
            .filter(move |(_, point)| is_read(point))
            .map(|(index, point)| (index, point.bytes(&self.bytes)))
    }

    /// Settles the orders and decodes the texts; says whether any text may have changed.
    fn settle(&mut self) -> bool {
        let before = self.detector.orders;
        self.detector = self.detector.next(self, self.texts_changed);
        let changed = std::mem::take(&mut self.texts_changed) || before != self.detector.orders;
        if changed {
            let order = self.detector.orders.text;
            let decode = |(index, bytes): (usize, &[u8])| {
                let is_plain = bytes.len() == 1 || self.spans[self.map.points[index].span].little_endian;
                Some((index, decode_text(bytes, if is_plain { First::High } else { order? })))
            };
            self.texts = self.raw_texts().filter_map(decode).collect();
        }
        changed
    }

    /// Whether floats contradict the order believed so far, which a few more polls will settle.
    pub fn is_weighing_orders(&mut self) -> bool {
        self.texts_changed = self.settle();
        self.detector.contradictions > 0
    }

    /// Whether a test, such as a signature, holds for what has been read.
    pub fn holds(&mut self, test: &Expr) -> Option<bool> {
        self.texts_changed = self.settle();
        test.holds(Position::default(), &self.view())
    }

    /// Brings the readings of the map's points up to date, and gives the texts if they may have changed.
    pub fn decode(&mut self, readings: &mut [Reading]) -> Option<Texts> {
        let texts_changed = self.settle();
        let view = self.view();
        for (index, (point, reading)) in self.map.points.iter().zip(readings.iter_mut()).enumerate() {
            if point.series.is_some() {
                *reading = view.reading(index, point, *reading);
            }
        }
        texts_changed.then(|| Texts { by_point: self.texts.clone(), identity: self.identity(readings) })
    }

    /// Model, serial and firmware; `None` while they are still to be asked for, so that the series is made once.
    fn identity(&self, readings: &[Reading]) -> Option<[String; 3]> {
        let parts = || self.map.series().filter(|(_, series)| series.is_identity());
        if !self.listening
            && parts().any(|(index, _)| self.status(self.map.points[index].span) == Status::Pending)
        {
            return None;
        }
        let text = |index: usize| {
            let value = readings[index].value()?;
            Some(
                self.texts
                    .get(&index)
                    .cloned()
                    .unwrap_or_else(|| shortest(value, &mut ryu::Buffer::new()).to_owned()),
            )
        };
        Some(["model", "serial", "firmware"].map(|name| {
            let texts: Option<Vec<_>> =
                parts().filter(|(_, series)| *series.name == *name).map(|(index, _)| text(index)).collect();
            texts.unwrap_or_default().join(".")
        }))
    }
}

impl View<'_> {
    fn presence(&self, point: &Point) -> Option<bool> {
        point.form.when.as_ref().map_or(Some(true), |when| when.holds(point.position, self))
    }

    /// The outer `None` is an unknown order; the inner is the device's "no reading".
    fn scaled(&self, point: &Point) -> Option<Option<f64>> {
        let orders = Orders { little_endian: self.image.spans[point.span].little_endian, ..self.orders };
        Some(point.decode(&self.image.bytes, point.order(orders)?))
    }

    fn reading(&self, index: usize, point: &Point, before: Reading) -> Reading {
        let SpanState { status, at, .. } = self.image.spans[point.span];
        let absent = Reading::without_value(Quality::Absent, at);
        let unknown = match before.quality {
            Quality::Unsupported => Reading::default(),
            _ => before.withdrawn(),
        };
        match (self.presence(point), status) {
            (Some(false), _) => return absent,
            (_, Status::Unsupported) => return Reading::without_value(Quality::Unsupported, None),
            (Some(true), Status::Fresh) if self.image.read_while_absent[index] => return absent,
            (Some(true), Status::Fresh) => {}
            _ => return unknown,
        }
        if point.is_text() {
            let text = self.image.texts.get(&index);
            return text
                .map_or(unknown, |text| if text.is_empty() { absent } else { Reading::good(1.0, at) });
        }
        match (self.scaled(point), &point.form.factor) {
            (None, _) => unknown,
            (Some(None), _) => absent,
            (Some(Some(value)), Some(factor)) if value != 0.0 => factor
                .evaluate(point.position, self)
                .map_or(unknown, |factor| Reading::good(tidy(value * factor, 0.0), at)),
            (Some(Some(value)), _) => Reading::good(value, at),
        }
    }

    /// What an expression may use for a point: what was read, and what the map assumes failing that.
    fn usable<'p>(&self, point: &'p Point) -> (bool, Option<&'p Assumed>) {
        let SpanState { status, at, .. } = self.image.spans[point.span];
        // A live value that the device does give, such as a fault flag, may have changed since it was lost.
        let is_lost =
            status != Status::Fresh && at.is_some() && self.image.map.block_of(point.span).rate == Rate::Live;
        let given_up = !is_lost && (status != Status::Pending || self.image.listening);
        let assumed = point.form.assume.as_ref().filter(|_| given_up);
        // An old value is a better guess than the map's.
        (status == Status::Fresh || (assumed.is_some() && at.is_some()), assumed)
    }
}

impl Values for View<'_> {
    fn number(&self, index: usize) -> Option<f64> {
        let point = self.image.map.points.get(index)?;
        let (is_read, assumed) = self.usable(point);
        match (if is_read { self.scaled(point)? } else { None }, assumed) {
            (None, Some(Assumed::Number(value))) => Some(*value),
            (value, _) => value,
        }
    }

    fn text(&self, index: usize) -> Option<&str> {
        match self.usable(self.image.map.points.get(index)?) {
            (true, _) => self.image.texts.get(&index).map(String::as_str),
            (false, Some(Assumed::Text(text))) => Some(text),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests;
