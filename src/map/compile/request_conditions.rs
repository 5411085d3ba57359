//! The `requested_if` of blocks.

use super::scope::Scope;
use crate::map::Map;
use crate::map::expr::Position;
use crate::map::file::MapFile;
use crate::source::{Place, Problem};

/// The map's points must have been laid out.
pub(super) fn compile(
    map: &mut Map,
    file: &MapFile,
    scope: &Scope,
    root: &Place,
) -> Result<(), Problem> {
    for (index, block) in file.block.iter().enumerate() {
        let Some(text) = &block.requested_if else {
            continue;
        };
        let place = root.key("block").item(index).key("requested_if");
        let condition = scope.parse(text, None, &place)?;
        let mut is_always_read = true;
        condition.visit_points(Position::default(), &mut |point| {
            let name = &map.block_of(map.points[point].span).name;
            let mut blocks = file.block.iter();
            is_always_read &=
                blocks.any(|other| other.name == *name && other.requested_if.is_none());
        });
        if !is_always_read || condition.constant().is_some() {
            return Err(place.problem(
                "`requested_if` must name points, all of blocks that have no `requested_if`; for parameters alone there is `enabled`",
            ));
        }
        for compiled in map
            .blocks
            .iter_mut()
            .filter(|compiled| compiled.name == block.name)
        {
            compiled.requested_if = Some(condition.clone());
        }
    }
    Ok(())
}
