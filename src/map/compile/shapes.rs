//! Tells a map's frames what its replies look like, where the frames alone do not say enough.

use std::sync::Arc;

use crate::map::frame::{FieldName, FrameTable, MOST_SHAPES, Shape};
use crate::map::{Map, Protocol};
use crate::source::{Place, Problem};

pub(super) fn add_to_frames(map: &mut Map, root: &Place) -> Result<(), Problem> {
    let Some(frames) = map.protocol.objects() else {
        return Ok(());
    };
    let shapes = shapes(map);
    let length_tells = shapes.iter().all(|shape| shape.layout.is_none())
        && !frames.some_reply_has(FieldName::Command);
    if (frames.replies_tell_object() || length_tells) && !shapes.iter().any(Shape::names_unit) {
        return Ok(());
    }
    if shapes.len() > MOST_SHAPES {
        return Err(root.key("block").problem(format_args!(
            "too many commands whose replies are told apart by their layout; the limit is {MOST_SHAPES}"
        )));
    }
    let frames = FrameTable {
        shapes,
        ..FrameTable::clone(frames)
    };
    map.protocol = Protocol::Framed(Arc::new(frames));
    Ok(())
}

/// One for each command; of two blocks that share one, the longer says how long its data is.
fn shapes(map: &Map) -> Vec<Shape> {
    let mut shapes: Vec<_> = (map.spans.iter())
        .map(|span| Shape {
            command: span.read.address,
            layout: map.blocks[span.block].layout.clone(),
            bytes: span.read.bytes(),
        })
        .collect();
    shapes.sort_by_key(|shape| (shape.command, std::cmp::Reverse(shape.bytes)));
    shapes.dedup_by_key(|shape| shape.command);
    shapes
}
