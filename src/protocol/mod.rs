//! One request to one checked reply, and another master's traffic to readings.

mod cure;
mod failure;
pub mod framing;
mod layout;
mod listener;
mod master;
mod matcher;
mod monitor;
mod reply_forms;
mod request;

pub use cure::Cure;
pub use failure::{CAUSES, Failure, RESULTS, Refusal};
pub use layout::{reply_data, secrets_in};
pub use listener::{Heard, Listener, Miss, OverheardMatcher, UnaskedRule};
pub use master::{Master, Target, Took, Written};
pub use matcher::{JITTER, SavedOutstanding, Shift, Standing};
pub use monitor::{Observer, Seen, TrafficCounts, TrafficMonitor, Verdict};
pub use reply_forms::ReplyForms;
pub use request::Request;
