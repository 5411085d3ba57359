//! A device's readings with the bytes that they came from, so that those can be decoded in other ways.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::Reply;
use crate::codec::Order;
use crate::map::{Map, Point, Read, Table};

#[derive(Debug)]
pub struct Snapshot {
    pub map: Arc<Map>,
    /// The bytes of the device's image.
    pub image: Vec<u8>,
    /// By point: the order that it was decoded in, or `None` if it has no bytes that count.
    pub orders: Vec<Option<Order>>,
    /// By point.
    pub texts: BTreeMap<usize, String>,
    pub published: Vec<Published>,
    pub registers: Registers,
}

/// A good reading of a map's own point.
#[derive(Debug, Clone, Copy)]
pub struct Published {
    /// The point that has its series.
    pub series: usize,
    /// The point that gave it: that one, or a stand-in.
    pub point: usize,
    pub value: f64,
    pub at: Option<Instant>,
}

/// The latest bytes of each register that has been read. Unlike the image, it has those between points.
#[derive(Debug, Clone, Default)]
pub struct Registers(BTreeMap<(Table, usize), u8>);

impl Registers {
    pub fn note(&mut self, map: &Map, reply: Reply) {
        let table = reply.read.table;
        if !table.has_registers() {
            return;
        }
        let width = map.bytes_per_address(table);
        let start = usize::from(reply.read.address) * width;
        for (place, &byte) in (start..).zip(reply.data) {
            // Another master may read a password.
            let is_allowed = u16::try_from(place / width).is_ok_and(|address| {
                map.may_read(Read {
                    table,
                    address,
                    count: 1,
                })
            });
            if is_allowed {
                self.0.insert((table, place), byte);
            }
        }
    }

    /// The bytes that a point would have if its address were `step` higher; `None` unless all were read.
    pub fn beside(&self, map: &Map, point: &Point, step: isize) -> Option<Vec<u8>> {
        let span = &map.spans[point.span];
        let table = span.read.table;
        let width = map.bytes_per_address(table);
        let own = usize::from(span.read.address) * width + (point.offset - span.offset);
        let start = own.checked_add_signed(step * width as isize)?;
        (start..start + point.form.encoding.width())
            .map(|place| self.0.get(&(table, place)).copied())
            .collect()
    }
}
