//! Whether zeros that a client's read has brought can be a measurement.

use std::ops::Range;

use super::PolledDevice;
use crate::map::{Map, Read};
use crate::poll::ReadFailure;
use crate::protocol::{Failure, Master, Target};

pub fn is_blank(data: &[u8]) -> bool {
    data.iter().all(|&byte| byte == 0)
}

/// The bytes of a reply to `whole` that `read` asks for too, if there are any.
fn common_bytes(map: &Map, whole: Read, read: Read) -> Option<Range<usize>> {
    let start = u32::from(whole.address.max(read.address));
    let end = map.end_of(whole).min(map.end_of(read));
    let offset = |address: u32| {
        (address - u32::from(whole.address)) as usize * map.bytes_per_address(whole.table)
    };
    (whole.table == read.table && start < end).then(|| offset(start)..offset(end))
}

impl PolledDevice {
    /// Whether zeros for `read` could be a reply that the map calls impossible.
    pub(super) fn doubts_zeros(&self, read: Read) -> bool {
        !self.schedule.plan.map.impossible.is_empty()
            && (self.writer.image.sends_zeros() || self.values_with_data(read).next().is_some())
    }

    /// Those that `read` touches and in which the last poll found something, as they are on the wire.
    fn values_with_data(&self, read: Read) -> impl Iterator<Item = Read> {
        let map = &self.schedule.plan.map;
        (0..map.spans.len())
            .filter(|&span| self.writer.image.has_data(span))
            .filter_map(|span| self.locate(map.spans[span].read))
            .filter(move |&value| common_bytes(map, value, read).is_some())
    }

    /// The device's own requests that hold what makes zeros for `read` doubtful, each with its bytes of `read`.
    fn witnesses(&self, read: Read) -> Vec<(Read, Range<usize>)> {
        let map = &self.schedule.plan.map;
        let holds_doubt = |request: &Read| {
            let is_in_request = |value| common_bytes(map, *request, value).is_some();
            self.writer.image.sends_zeros() || self.values_with_data(read).any(is_in_request)
        };
        self.served_reads()
            .filter(holds_doubt)
            .filter_map(|request| Some((request, common_bytes(map, request, read)?)))
            .collect()
    }

    /// One register may well turn to zero, so it is read again within the device's own requests. If one of those
    /// is all zeros too, it is for the polls to judge.
    pub(super) async fn confirm_zeros(
        &self,
        master: &mut Master,
        target: &Target,
        read: Read,
    ) -> Result<Vec<u8>, ReadFailure> {
        let witnesses = self.witnesses(read);
        if witnesses.is_empty() {
            return self.read_unless_blank(master, target, read).await;
        }
        for (request, bytes) in witnesses {
            let data = self.read_unless_blank(master, target, request).await?;
            if !data.get(bytes).is_some_and(is_blank) {
                return self.read_unless_blank(master, target, read).await;
            }
        }
        Ok(vec![0; read.bytes()])
    }

    async fn read_unless_blank(
        &self,
        master: &mut Master,
        target: &Target,
        read: Read,
    ) -> Result<Vec<u8>, ReadFailure> {
        let data = self.read_on_wire(master, target, read).await?;
        if is_blank(&data) {
            return Err(Failure::Impossible.into());
        }
        Ok(data)
    }
}
