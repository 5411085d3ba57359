//! What waits for the byte and word orders to be detected: texts, the identity, and the map's tests.

use super::{Image, Source, Status};
use crate::codec::{First, decode_text, shortest};
use crate::map::expr::{Expr, Position};
use crate::map::{Orders, Point, Series};
use crate::store::Reading;

impl Image {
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

    pub fn has_signature(&mut self) -> bool {
        let map = self.map.clone();
        map.signatures
            .iter()
            .any(|signature| self.holds(signature) == Some(true))
    }

    /// Whether a test names a point that is still to be asked for.
    pub fn awaits(&self, test: &Expr) -> bool {
        let mut is_pending = false;
        test.visit_points(Position::default(), &mut |point| {
            is_pending |= self.status(self.map.points[point].span) == Status::Pending;
        });
        is_pending && self.source == Source::Polled
    }

    /// Whether a test holds without waiting for the word order: while that is unknown, it must hold in both.
    pub(super) fn holds_in_any_order(&self, test: &Expr) -> bool {
        let known = self.detector.orders;
        [First::High, First::Low].into_iter().all(|first| {
            let orders = Orders {
                integers: known.integers.or(Some(first)),
                floats: known.floats.or(Some(first)),
                ..known
            };
            test.holds(Position::default(), &self.with_orders(orders)) == Some(true)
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
    pub(super) fn settle(&mut self) -> bool {
        let before = self.detector.orders;
        self.detector = self.detector.next(self, self.texts_changed);
        let changed = std::mem::take(&mut self.texts_changed) || before != self.detector.orders;
        if changed {
            let order = self.detector.orders.text;
            let decode = |(index, bytes): (usize, &[u8])| {
                let is_plain =
                    bytes.len() == 1 || self.spans[self.map.points[index].span].little_endian;
                let order = if is_plain { First::High } else { order? };
                let text = decode_text(bytes, order);
                Some(match self.map.points[index].form.padding {
                    Some(padding) => (index, text.trim_end_matches(padding).trim_end().into()),
                    None => (index, text),
                })
            };
            self.texts = self.raw_texts().filter_map(decode).collect();
        }
        changed
    }

    /// Whether a point is in a block that is only for other variants of the device.
    fn is_left_out(&self, index: usize) -> bool {
        let span = self.map.points[index].span;
        self.status(span) == Status::Skipped
            || (self.map.block_of(span).requested_if.is_some() && self.is_absent(index))
    }

    /// Model, serial and firmware; `None` while they are still to be asked for, so that the series is made once.
    pub(super) fn identity(&self, readings: &[Reading]) -> Option<[String; 3]> {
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
                .filter(|&(index, _)| !self.is_left_out(index))
                .map(|(index, _)| text(index))
                .collect();
            texts.unwrap_or_default().join(".")
        }))
    }
}
