//! Other ways to ask, for when a late reply could pass for the answer to a request.

use crate::map::{Map, Protocol, Read};
use crate::protocol::wire::jk;

/// Ways to fetch these spans, which are in address order, with two requests instead of one.
pub fn halves<'a>(map: &'a Map, spans: &'a [usize]) -> impl Iterator<Item = [Read; 2]> + 'a {
    let last = spans.len().saturating_sub(1);
    (1..=last).map(move |cut| [map.read_of(spans[0], spans[cut - 1]), map.read_of(spans[cut], spans[last])])
}

/// Harmless reads that show whether a unit is in step, the likeliest to be answered first: those that it
/// has `served`, the start of `read`, and last, `read` made a little longer.
pub fn probes(map: &Map, protocol: Protocol, read: Read, served: impl Iterator<Item = Read>) -> Vec<Read> {
    if protocol == Protocol::JkFrames {
        return [jk::Block::SETTINGS, jk::Block::LIVE, jk::Block::INFO].map(jk::Block::read).into();
    }
    let mut probes: Vec<Read> = served.collect();
    probes.sort_by_key(|probe| probe.count);
    probes.dedup_by_key(|probe| {
        (probe.table, if protocol == Protocol::Ea { probe.address } else { probe.count })
    });
    if protocol == Protocol::Ea {
        probes.extend(map.spans.iter().map(|span| span.read).take(3));
        // Objects 0 and 1 are every EA device's model and serial number.
        probes.extend([0, 1].map(|address| Read { address, count: 16, ..read }));
        return probes;
    }
    let inside = (0..map.spans.len()).filter(|&span| map.position_in(read, map.spans[span].read).is_some());
    let ends = inside.map(|span| map.end_of(map.spans[span].read) - u32::from(read.address));
    probes.extend(
        ends.take(3).map(|length| Read { count: (length / map.address_step(read.table)) as u16, ..read }),
    );
    let grain = if read.table.has_bits() { 8 } else { 1 };
    let shorter = Some(Read { count: grain, ..read }).filter(|_| read.count > grain);
    let longer = [1, 2].map(|more| Read { count: read.count + grain * more, ..read });
    let earlier = read
        .address
        .checked_sub(grain * map.address_step(read.table) as u16)
        .map(|address| Read { address, ..longer[0] });
    let reshaped = shorter.into_iter().chain([longer[0]]).chain(earlier).chain([longer[1]]);
    probes.extend(reshaped.filter(|&probe| map.may_read(probe) && probe.wire_bytes() <= 250));
    probes
}
