//! What the wire does to a frame.

use std::time::Duration;

use super::{Line, Pieces};
use crate::virtual_bus::fault::Fault;

impl Line {
    pub(super) fn add_noise(&mut self, mut frame: Vec<u8>, unit: u8) -> Pieces {
        if self.injects(Fault::FlippedBit) {
            let at = self.random.usize(..frame.len());
            frame[at] ^= 1 << self.random.u8(..8);
        }
        if self.injects(Fault::Truncated) {
            frame.truncate(self.random.usize(1..frame.len()));
        }
        if self.injects(Fault::Junk) {
            frame.splice(0..0, self.junk(60, unit));
        }
        let mut pieces = vec![(Duration::ZERO, frame)];
        if self.injects(Fault::Fragments) {
            for _ in 0..self.random.usize(1..4) {
                let last = &mut pieces.last_mut().unwrap().1;
                let rest = last.split_off(self.random.usize(..=last.len()));
                pieces.push((Duration::from_millis(self.random.u64(1..17)), rest));
            }
        }
        if self.injects(Fault::Padding) {
            let padding = if self.random.bool() {
                vec![0; 3]
            } else {
                self.junk(8, unit)
            };
            pieces.push((Duration::from_millis(self.random.u64(..20)), padding));
        }
        pieces
    }

    fn junk(&mut self, most: usize, unit: u8) -> Vec<u8> {
        (0..self.random.usize(1..=most))
            .map(|_| {
                [0, 0xFF, unit, 3, self.random.u8(..), self.random.u8(..)][self.random.usize(..6)]
            })
            .collect()
    }
}
