//! Places points in spans, and spans in a device's image.

use std::ops::Range;

use super::expr::{Expr, Position};
use super::{Map, Need, NeededAs, Read, Series, Span, Table};

/// The bytes that one point takes in its table.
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
        while let Some(next) = rest
            .get(members)
            .filter(|next| next.0 == block && next.1 < end)
        {
            (end, members) = (end.max(next.2), members + 1);
        }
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
        for &(.., index) in &rest[..members] {
            let offset = offset + footprints[index].bytes(map, table).start - start;
            let point = &mut map.points[index];
            (point.span, point.offset) = (map.spans.len(), offset);
            span.is_vital |= point.series.as_ref().is_some_and(Series::is_vital);
            span.has_text |=
                point.is_text() || point.series.as_ref().is_some_and(Series::is_identity);
            span.identifies |= point.series.as_ref().is_some_and(Series::identifies);
            if point.form.when.is_some() {
                span.conditional.push(index);
            }
        }
        map.image_size += end - start;
        map.spans.push(span);
        rest = &rest[members..];
    }
    (0..map.points.len()).for_each(|point| mark_needs(map, point));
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
    let (own, position, form) = (point.span, point.position, point.form.clone());
    let is_live = map.is_live(own);
    for (expr, purpose) in [
        (&form.when, NeededAs::Condition),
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
            if let (Err(place), true) = (needs.binary_search(&Need { span, purpose }), is_live) {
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
    for span in spans_in(
        map,
        order_tests.filter(|_| map.word_order.is_none()),
        Position::default(),
    ) {
        map.spans[span].depended_on = true;
        map.spans[span].serves_live_values = true;
    }
    for span in spans_in(map, &map.impossible, Position::default()) {
        map.spans[span].is_tested = true;
    }
}
