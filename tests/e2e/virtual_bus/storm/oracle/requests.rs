//! Every request is a read of a polled unit, within one block of its map and the map's limits.

use std::sync::Arc;

use cellbus::config::Mode;
use cellbus::store::Device;

use super::judge::Judge;
use crate::virtual_bus::line::Asked;
use crate::virtual_bus::storm::report::Rule;

const READ_HOLDING: u8 = 3;

fn is_within_map(asked: &Asked, device: &Device) -> bool {
    let map = &device.config.map;
    if map.protocol.objects().is_some() {
        return map
            .spans
            .iter()
            .any(|span| span.read.address == asked.address);
    }
    let block_at = |address| {
        let span = map.spans.iter().position(|span| {
            (span.read.address..span.read.address + span.read.count).contains(&address)
        });
        span.map(|span| &map.block_of(span).name)
    };
    asked.function == READ_HOLDING
        && (1..=map.limits.registers).contains(&asked.count)
        && block_at(asked.address)
            .is_some_and(|block| Some(block) == block_at(asked.address + asked.count - 1))
}

pub fn check<'a>(requests: &[Asked], devices: &'a [Arc<Device>], judge: &mut Judge<'a>) {
    for asked in requests {
        let is_polled = judge.line.settings.mode == Mode::Poll;
        let device = devices
            .iter()
            .find(|device| is_polled && device.settings().unit == asked.unit);
        judge.device = device.map_or("none", |device| device.name());
        judge.require(
            Rule::RequestWithinMap,
            device.is_some_and(|device| is_within_map(asked, device)),
            || {
                let Asked {
                    unit,
                    function,
                    address,
                    count,
                    ..
                } = asked;
                format!("function {function} asks unit {unit} for {count} at {address}")
            },
        );
    }
}
