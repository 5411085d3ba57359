//! The one excuse for a wrong value: a duplicate that the wire gives no means to tell from the answer.

use cellbus::config::{BusSettings, ModbusFraming};
use cellbus::store::DeviceState;

use crate::virtual_bus::unit::Unit;

/// After the poll that the duplicate falls in.
const POLLS_TO_NOTICE: u64 = 3;
/// For this many polls, a wrong value is put down to the duplicate.
const POLLS_TO_BLAME: u64 = 20;

#[derive(Default)]
pub struct Shift {
    duplicates: u64,
    polls: u64,
    /// Polls that have ended since the last misleading duplicate.
    polls_since: Option<u64>,
}

impl Shift {
    pub fn follow(&mut self, state: &DeviceState, unit: &Unit, settings: &BusSettings) {
        // A reload may start the count again.
        let ended = state
            .counts
            .polls
            .saturating_sub(std::mem::replace(&mut self.polls, state.counts.polls));
        self.polls_since = self.polls_since.map(|polls| polls + ended);
        let has_ids = settings.framing == ModbusFraming::Tcp && !settings.relaxed_transaction_id;
        if std::mem::replace(&mut self.duplicates, unit.misleading_duplicates) != self.duplicates
            && !has_ids
        {
            self.polls_since = Some(0);
        }
    }

    pub fn is_excused(&self) -> bool {
        self.polls_since
            .is_some_and(|polls| polls <= POLLS_TO_NOTICE)
    }

    pub fn is_recent(&self) -> bool {
        self.polls_since
            .is_some_and(|polls| polls <= POLLS_TO_BLAME)
    }
}
