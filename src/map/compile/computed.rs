//! Points with a `value`, which have no bytes and follow from other points.

use super::{Compiler, OpenBlock};
use crate::map::expr::{Expr, Position};
use crate::map::file::{PointFile, Type};
use crate::map::layout::Footprint;
use crate::map::{Map, Point, Table};
use crate::source::{Place, Problem};

impl Compiler<'_> {
    /// `point` is the line as `written`, with its block's defaults. It gets a type and an address, as every
    /// line needs them; [`anchor`] then moves it to its inputs.
    pub(super) fn computed(
        &self,
        point: PointFile,
        written: &PointFile,
        block: &OpenBlock,
        place: &Place,
    ) -> Result<PointFile, Problem> {
        let place = place.key("value");
        if let Some(key) = key_for_bytes(written) {
            return Err(place.problem(format_args!(
                "a point with a `value` has no bytes, so it takes no `{key}`"
            )));
        }
        let before = self
            .drafts
            .last()
            .filter(|draft| draft.block >= block.first);
        let address = before
            .and_then(|draft| draft.copies.first())
            .map(|copy| copy.address as i64);
        if self.sheet.is_some() || (address.is_none() && block.is_enabled) {
            return Err(place.problem("a `value` comes after a point of its block that is read, in a map with its own addresses"));
        }
        let has_bits = block.file.table.is_some_and(Table::has_bits);
        Ok(PointFile {
            address,
            kind: Some(if has_bits { Type::Bool } else { Type::U8 }),
            ..point
        })
    }
}

fn key_for_bytes(point: &PointFile) -> Option<&'static str> {
    let keys = [
        (
            "address",
            point.address.is_some() || point.reference.is_some(),
        ),
        ("type", point.kind.is_some()),
        ("byte", point.byte.is_some()),
        ("bit", point.bit.is_some() || point.bits.is_some()),
        ("stride", point.stride.is_some()),
        ("missing", !point.missing.is_empty()),
        ("assume", point.assume.is_some()),
    ];
    let given = keys
        .into_iter()
        .find_map(|(key, is_given)| is_given.then_some(key));
    given.or(point.layout_key())
}

/// Gives each computed point the place of the first point that it names, so that it is renewed with that.
/// On failure, gives the point at fault.
pub(super) fn anchor(
    points: &[Point],
    footprints: &mut [Footprint],
) -> Result<(), (usize, String)> {
    for (index, point) in points.iter().enumerate() {
        let Some(value) = &point.form.value else {
            continue;
        };
        let mut first = None;
        value.visit_points(point.position, &mut |input| first = first.or(Some(input)));
        let first = first.ok_or((index, "a `value` must name a point that is read".into()))?;
        footprints[index] = footprints[first];
    }
    Ok(())
}

/// What a reading rests on is known only one step deep, so no expression may name a computed point.
pub(super) const NOT_AN_INPUT: &str =
    "only a `simulate` may name a point that has a `value`; repeat its expression";

pub(super) fn names_computed(map: &Map, expr: &Expr, position: Position) -> bool {
    let mut found = false;
    expr.visit_points(position, &mut |input| {
        found |= map.points[input].form.value.is_some()
    });
    found
}

pub(super) fn check_inputs(map: &Map) -> Result<(), (usize, String)> {
    if map.points.iter().all(|point| point.form.value.is_none()) {
        return Ok(());
    }
    for (index, point) in map.points.iter().enumerate() {
        let form = &point.form;
        let mut exprs = [&form.value, &form.when, &form.factor]
            .into_iter()
            .flatten();
        if exprs.any(|expr| names_computed(map, expr, point.position)) {
            return Err((index, NOT_AN_INPUT.into()));
        }
    }
    Ok(())
}
