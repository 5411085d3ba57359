//! The master of a line that cellbus only listens to. It keeps its pace whatever the packs answer.

use std::time::Duration;

use super::frame::Request;
use super::port::Port;

const REQUEST_INTERVAL: Duration = Duration::from_millis(50);
/// All of `pack.toml` that an overheard pack serves, as address and count.
const READS: [(u16, u16); 9] = [
    (64, 4),
    (72, 4),
    (80, 1),
    (84, 1),
    (88, 2),
    (91, 1),
    (94, 2),
    (100, 4),
    (108, 5),
];

pub async fn run(port: Port) {
    let units: Vec<u8> = port.line().units.keys().copied().collect();
    for &unit in units.iter().cycle() {
        for (address, count) in READS {
            tokio::time::sleep(REQUEST_INTERVAL).await;
            port.overhear(Request {
                transaction: [0; 2],
                unit,
                function: 3,
                address,
                count,
            });
        }
    }
}
