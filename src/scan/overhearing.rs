//! Reads one line's bytes as each make's own frames, since it is not known whose they are. No I/O.

use super::{BUS_NAME, Make};
use crate::config::ModbusFraming;
use crate::protocol::framing::{Framing, MoreBytes};
use crate::protocol::{Heard, OverheardMatcher, TrafficMonitor};

/// Each has a matcher of its own, since several makes share one kind of frame.
pub struct OwnFrames(Vec<(OverheardMatcher, Vec<u8>)>);

impl OwnFrames {
    pub fn new(makes: &[Make]) -> Self {
        let protocols = makes.iter().map(|make| &make.map.protocol);
        let heard = protocols
            .filter(|protocol| protocol.objects().is_some() && protocol.can_be_overheard());
        let reader = |protocol| {
            let framings = vec![Framing::of(protocol, ModbusFraming::Rtu)];
            (
                OverheardMatcher::new(framings, Vec::new(), TrafficMonitor::new(BUS_NAME, None)),
                Vec::new(),
            )
        };
        Self(heard.map(reader).collect())
    }

    pub fn feed(&mut self, bytes: &[u8], more_bytes: MoreBytes, hear: &mut dyn FnMut(Heard)) {
        for (matcher, inbox) in &mut self.0 {
            inbox.extend_from_slice(bytes);
            matcher.feed(inbox, more_bytes, hear);
        }
    }

    /// The most requests that have been heard in any one kind of frame.
    pub fn requests(&self) -> u64 {
        let counts = self
            .0
            .iter()
            .map(|(matcher, _)| matcher.monitor.traffic.other_requests);
        counts.max().unwrap_or(0)
    }
}
