//! A client of a shared bus, as the bus's task meets it.

use std::time::Instant;

use cellbus::link::now;
use cellbus::map::{Read, Table};
use cellbus::poll::{ClientRead, Control, ReadFailure};
use tokio::sync::{mpsc, oneshot};

use super::pack::{Pack, moments};

pub type Outcome = Result<Vec<u8>, ReadFailure>;

#[derive(Debug, Clone, Copy)]
pub struct Question {
    pub unit: u8,
    pub address: u16,
    pub count: u16,
}

impl Question {
    /// The answer never comes if the bus has gone, or has no room for the question.
    pub fn ask(self, bus: &mpsc::Sender<Control>) -> oneshot::Receiver<Outcome> {
        let (result, outcome) = oneshot::channel();
        let read = Read {
            table: Table::Holding,
            address: self.address,
            count: self.count,
        };
        let _ = bus.try_send(Control::Read(ClientRead {
            unit: self.unit,
            read,
            result,
        }));
        outcome
    }

    /// Whether the data is what a pack had at one moment since it was `asked`.
    pub fn is_answered_by(
        self,
        data: &[u8],
        pack_at: impl Fn(Instant) -> Pack,
        asked: Instant,
    ) -> bool {
        let registers_at = |then| {
            let pack = pack_at(then);
            (self.address..self.address + self.count)
                .flat_map(move |address| pack.register(address, then).to_be_bytes())
        };
        moments(asked, now()).any(|then| registers_at(then.max(asked)).eq(data.iter().copied()))
    }
}
