//! Copies the image out, for a reader that outlives the bus.

use super::Image;
use crate::codec::Order;
use crate::map::{Orders, Point};
use crate::store::{Published, Reading, Registers, Snapshot};

impl Image {
    /// `readings` are those that it has just been decoded into.
    pub fn snapshot(&self, readings: &[Reading], registers: Registers) -> Snapshot {
        let points = &self.map.points;
        let published = self.map.series().filter_map(|(index, _)| {
            let reading = readings.get(index)?;
            Some(Published {
                series: index,
                point: self.source_of(index, &points[index]).0,
                value: reading.value()?,
                at: reading.at,
            })
        });
        Snapshot {
            map: self.map.clone(),
            image: self.bytes.clone(),
            orders: points.iter().map(|point| self.order_of(point)).collect(),
            texts: self.texts.clone(),
            published: published.collect(),
            registers,
        }
    }

    fn order_of(&self, point: &Point) -> Option<Order> {
        let has_bytes = point.form.value.is_none()
            && self.is_current(point.span)
            && self.holds_wholly(point)
            && self.was_sent(point);
        let orders = Orders {
            little_endian: self.spans[point.span].little_endian,
            ..self.detector.orders
        };
        point.order(orders).filter(|_| has_bytes)
    }
}
