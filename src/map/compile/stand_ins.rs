//! Points of a block that is `overheard` or `stands_in`, which give the same series as a point of another block.

use std::collections::HashMap;

use crate::map::{Map, Series};

fn key(series: &Series) -> (String, Vec<(String, String)>) {
    let labels = series.labels.iter();
    let mut labels: Vec<_> = labels
        .map(|(name, value)| (name.to_string(), value.to_string()))
        .collect();
    labels.sort_unstable();
    (series.metric(), labels)
}

/// The first point keeps the series, and each points to the next. Those that are overheard come last.
pub(super) fn link(map: &mut Map) {
    if !map
        .blocks
        .iter()
        .any(|block| block.is_overheard || block.stands_in)
    {
        return;
    }
    let numbers = map
        .series()
        .filter(|(_, series)| !series.text && !series.is_identity());
    let mut points: Vec<_> = numbers
        .map(|(index, series)| (index, key(series)))
        .collect();
    points.sort_by_key(|&(index, _)| map.block_of(map.points[index].span).is_overheard);
    let mut last_of = HashMap::new();
    for (index, key) in points {
        let block_of = |index: usize| map.spans[map.points[index].span].block;
        let block = &map.blocks[block_of(index)];
        if let Some(before) = last_of.insert(key, index)
            && (block.is_overheard || block.stands_in)
            && block_of(before) != block_of(index)
        {
            map.points[before].stand_in = u32::try_from(index).ok();
            map.points[index].series = None;
        }
    }
}
