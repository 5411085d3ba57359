//! The last of what passed on a line, to explain a failure.

use std::collections::VecDeque;
use std::time::Instant;

use cellbus::link::now;

use super::fault::Fault;
use super::frame::Request;

const KEPT: usize = 150;

pub enum Entry {
    Asked(Request),
    Injected(Fault),
    Sent(Vec<u8>),
    Note(String),
}

#[derive(Default)]
pub struct Traffic(VecDeque<(Instant, Entry)>);

impl Traffic {
    pub fn push(&mut self, entry: Entry) {
        if self.0.len() == KEPT {
            self.0.pop_front();
        }
        self.0.push_back((now(), entry));
    }

    pub fn render(&self, start: Instant) -> String {
        let line = |(at, entry): &(Instant, Entry)| {
            let what = match entry {
                Entry::Asked(Request {
                    unit,
                    address,
                    count,
                    ..
                }) => {
                    format!("> unit {unit}, {count} at {address}")
                }
                Entry::Injected(fault) => format!("  {fault:?}"),
                Entry::Sent(bytes) => bytes
                    .iter()
                    .fold("<".into(), |all, byte| format!("{all} {byte:02X}")),
                Entry::Note(note) => format!("  {note}"),
            };
            format!("{:10.3} {what}\n", (*at - start).as_secs_f64())
        };
        self.0.iter().map(line).collect()
    }
}
