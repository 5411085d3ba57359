//! Points of an `overheard` block that give the same series as a point of another block.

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

/// The other point keeps the series, and takes its reading from whichever of the two was heard last.
pub(super) fn link(map: &mut Map) {
    let is_overheard = |index: usize| map.block_of(map.points[index].span).is_overheard;
    let numbers = || {
        map.series()
            .filter(|(_, series)| !series.text && !series.is_identity())
    };
    let mut overheard: HashMap<_, _> = numbers()
        .filter(|&(index, _)| is_overheard(index))
        .map(|(index, series)| (key(series), index))
        .collect();
    if overheard.is_empty() {
        return;
    }
    let pairs: Vec<_> = numbers()
        .filter(|&(index, _)| !is_overheard(index))
        .filter_map(|(index, series)| Some((index, overheard.remove(&key(series))?)))
        .collect();
    for (index, stand_in) in pairs {
        map.points[index].stand_in = u32::try_from(stand_in).ok();
        map.points[stand_in].series = None;
    }
}
