//! Places points in spans, and spans in a device's image.

use std::ops::Range;

use super::expr::{Expr, Position};
use super::{Map, Need, NeededAs, Read, Series, Span, Table};

/// The bytes that one point takes in its table.
#[derive(Clone, Copy)]
pub struct Footprint {
    pub block: usize,
    pub address: usize,
    pub byte: usize,
    pub width: usize,
    /// An object's stated length.
    pub size: usize,
}

impl Footprint {
    /// Its bytes, counted from the start of the table.
    fn bytes(&self, map: &Map, table: Table) -> Range<usize> {
        let start = self.address * map.bytes_per_address(table) + self.byte;
        start..start + self.width
    }

    /// Its bytes, widened to what a request can ask for.
    fn fetched(&self, map: &Map, table: Table, bit_alignment: usize) -> Range<usize> {
        let Range { start, end } = self.bytes(map, table);
        if table == Table::Object {
            return start - self.byte..end.max(start - self.byte + self.size);
        }
        let grain = if table.has_bits() { bit_alignment } else { 2 };
        start / grain * grain
            ..end
                .next_multiple_of(grain)
                .min(0x1_0000 * map.bytes_per_address(table))
    }
}

/// The bytes that a request needs for one point.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fetched {
    block: usize,
    start: usize,
    end: usize,
    point: usize,
}

/// Fills in the map's spans and each point's `span` and `offset`. There is one footprint per point.
pub fn lay_out(map: &mut Map, footprints: &[Footprint], bit_alignment: usize) {
    let mut order = Vec::with_capacity(footprints.len());
    for (point, footprint) in footprints.iter().enumerate() {
        let block = footprint.block;
        let Range { start, end } = footprint.fetched(map, map.blocks[block].table, bit_alignment);
        order.push(Fetched {
            block,
            start,
            end,
            point,
        });
    }
    order.sort_unstable();

    let mut rest = &order[..];
    while let Some(first) = rest.first() {
        let mut end = first.end;
        let mut count = 0;
        while let Some(next) = rest.get(count)
            && next.block == first.block
            && next.start < end
        {
            end = end.max(next.end);
            count += 1;
        }
        let (members, later) = rest.split_at(count);
        add_span(map, first.block, first.start..end, members, footprints);
        rest = later;
    }
    for point in 0..map.points.len() {
        mark_needs(map, point);
    }
}

fn add_span(
    map: &mut Map,
    block: usize,
    Range { start, end }: Range<usize>,
    members: &[Fetched],
    footprints: &[Footprint],
) {
    let table = map.blocks[block].table;
    let count = ((end - start) / table.bytes_per_item()).min(u16::MAX.into()) as u16;
    let read = Read {
        table,
        address: (start / map.bytes_per_address(table)) as u16,
        count,
    };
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
        serves_live_values: false,
        identifies: false,
        is_tested: false,
        conditional: Vec::new(),
        scaled: Vec::new(),
        needs: Vec::new(),
    };
    for &Fetched { point: index, .. } in members {
        let offset = offset + footprints[index].bytes(map, table).start - start;
        let point = &mut map.points[index];
        point.span = map.spans.len();
        point.offset = offset;
        span.is_vital |= point.series.as_ref().is_some_and(Series::is_vital);
        span.has_text |= point.is_text() || point.series.as_ref().is_some_and(Series::is_identity);
        span.identifies |= point.series.as_ref().is_some_and(Series::identifies);
        if point.form.when.is_some() {
            span.conditional.push(index);
        }
    }
    map.image_size += end - start;
    map.spans.push(span);
}

fn can_bridge(map: &Map, before: Read, after: Read) -> bool {
    let gap = map.end_of(before)..after.address.into();
    after.table != Table::Object
        && gap.len() as u32 / map.address_step(after.table) <= map.limits.gap.into()
        && !map
            .never_read
            .iter()
            .any(|range| range.overlaps(after.table, gap.clone()))
}

/// The spans that these expressions may look at.
fn spans_in<'a>(
    map: &Map,
    exprs: impl IntoIterator<Item = &'a Expr>,
    position: Position,
) -> Vec<usize> {
    let mut spans = Vec::new();
    for expr in exprs {
        expr.visit_points(position, &mut |point| spans.push(map.points[point].span));
    }
    spans.sort_unstable();
    spans.dedup();
    spans
}

/// Notes which other spans a point rests on.
fn mark_needs(map: &mut Map, index: usize) {
    let point = &map.points[index];
    let own = point.span;
    let position = point.position;
    let form = point.form.clone();
    let is_live = map.is_live(own);
    for (expr, purpose) in [
        (&form.when, NeededAs::Condition),
        (&form.value, NeededAs::Condition),
        (&form.factor, NeededAs::Scale),
    ] {
        for span in spans_in(map, expr, position)
            .into_iter()
            .filter(|&span| span != own)
        {
            map.spans[span].depended_on = true;
            map.spans[span].serves_live_values |= is_live;
            if !map.is_live(span) {
                continue;
            }
            let Span { needs, scaled, .. } = &mut map.spans[own];
            if is_live && let Err(place) = needs.binary_search(&Need { span, purpose }) {
                needs.insert(place, Need { span, purpose });
            }
            if purpose == NeededAs::Scale && scaled.last() != Some(&index) {
                scaled.push(index);
            }
        }
    }
}

/// Notes which spans the map's own tests look at, once they are all compiled.
pub fn mark_tested(map: &mut Map) {
    let order_tests = map.integer_order_tests.iter().chain(&map.float_order_tests);
    if map.word_order.is_none() {
        for span in spans_in(map, order_tests, Position::default()) {
            map.spans[span].depended_on = true;
            map.spans[span].serves_live_values = true;
        }
    }
    for span in spans_in(map, &map.impossible, Position::default()) {
        map.spans[span].is_tested = true;
    }
}
