//! Places points in spans, and spans in a device's image.

use std::ops::Range;

use super::expr::Position;
use super::{Map, Read, Series, Span, Table};

/// The bytes that one point takes in its table.
pub struct Footprint {
    pub block: usize,
    pub address: usize,
    pub byte: usize,
    pub width: usize,
    /// An object's stated length.
    pub size: usize,
}

/// Every object has room for this many bytes, so that objects never touch.
const OBJECT_SPACING: usize = 256;

impl Footprint {
    /// Its bytes, counted from the start of the table.
    fn bytes(&self, map: &Map, table: Table) -> Range<usize> {
        let start = self.address * bytes_per_address(map, table) + self.byte;
        start..start + self.width
    }

    /// Its bytes, widened to what a request can ask for.
    fn fetched(&self, map: &Map, table: Table, bit_alignment: usize) -> Range<usize> {
        let Range { start, end } = self.bytes(map, table);
        if table == Table::Object {
            return start - self.byte..end.max(start - self.byte + self.size);
        }
        let grain = if table.has_bits() { bit_alignment } else { 2 };
        start / grain * grain..end.next_multiple_of(grain).min(0x1_0000 * bytes_per_address(map, table))
    }
}

fn bytes_per_address(map: &Map, table: Table) -> usize {
    match table {
        Table::Object => OBJECT_SPACING,
        _ => table.bytes_per_item() / map.address_step(table) as usize,
    }
}

/// Fills in the map's spans and each point's `span` and `offset`. There is one footprint per point.
pub fn lay_out(map: &mut Map, footprints: &[Footprint], bit_alignment: usize) {
    let mut order: Vec<(usize, usize, usize, usize)> = (footprints.iter().enumerate())
        .map(|(point, footprint)| {
            let bytes = footprint.fetched(map, map.blocks[footprint.block].table, bit_alignment);
            (footprint.block, bytes.start, bytes.end, point)
        })
        .collect();
    order.sort_unstable();

    let mut rest = &order[..];
    while let [(block, start, first_end, _), ..] = *rest {
        let (mut end, mut members) = (first_end, 0);
        while let Some(next) = rest.get(members).filter(|next| next.0 == block && next.1 < end) {
            (end, members) = (end.max(next.2), members + 1);
        }
        let table = map.blocks[block].table;
        let count = ((end - start) / table.bytes_per_item()).min(u16::MAX.into()) as u16;
        let read = Read { table, address: (start / bytes_per_address(map, table)) as u16, count };
        let joinable = map
            .spans
            .last()
            .is_some_and(|before| before.block == block && can_bridge(map, before.read, read));
        let offset = map.image_size;
        let mut span = Span {
            block,
            read,
            offset,
            joinable,
            depended_on: false,
            is_vital: false,
            has_text: false,
            conditional: Vec::new(),
        };
        for &(.., index) in &rest[..members] {
            let offset = offset + footprints[index].bytes(map, table).start - start;
            let point = &mut map.points[index];
            (point.span, point.offset) = (map.spans.len(), offset);
            span.is_vital |= point.series.as_ref().is_some_and(Series::is_vital);
            span.has_text |= point.is_text() || point.series.as_ref().is_some_and(Series::is_identity);
            if point.form.when.is_some() {
                span.conditional.push(index);
            }
        }
        map.image_size += end - start;
        map.spans.push(span);
        rest = &rest[members..];
    }
    mark_dependencies(map);
}

fn can_bridge(map: &Map, before: Read, after: Read) -> bool {
    let gap = map.end_of(before)..after.address.into();
    after.table != Table::Object
        && gap.len() as u32 / map.address_step(after.table) <= map.limits.gap.into()
        && !map.never_read.iter().any(|range| range.overlaps(after.table, gap.clone()))
}

fn mark_dependencies(map: &mut Map) {
    let Map { points, spans, integer_order_tests, float_order_tests, word_order, .. } = map;
    for point in points.iter() {
        for expr in point.form.when.iter().chain(&point.form.factor) {
            expr.visit_points(point.position, &mut |needed| {
                let span = points[needed].span;
                spans[span].depended_on |= span != point.span;
            });
        }
    }
    for test in integer_order_tests.iter().chain(&*float_order_tests).filter(|_| word_order.is_none()) {
        test.visit_points(Position::default(), &mut |needed| spans[points[needed].span].depended_on = true);
    }
}
