//! One request to one checked reply, and another master's traffic to readings.

mod client;
mod debts;
mod desk;
mod failure;
mod ledger;
mod master;
mod observe;
mod shift;
mod sniffer;
pub mod wire;

pub use debts::SavedOutstanding;
pub use desk::JITTER;
pub use failure::{CAUSES, Failure, RESULTS, Refusal};
pub use ledger::Standing;
pub use master::{Master, Target, Took, Written};
pub use observe::{Observer, Seen, TrafficCounts, TrafficMonitor, Verdict};
pub use shift::Shift;
pub use sniffer::{Heard, Miss, Sniffer, UnaskedRule};
