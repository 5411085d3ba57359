//! Which of a unit's replies have been seen to fit more than one shape, and so can pass for each other.

use crate::map::frame::MOST_SHAPES;
use crate::protocol::framing::{ReplyKey, Stated};

/// Each has a bit for every shape that one reply has fitted.
#[derive(Debug, Default)]
pub struct Lookalikes(Vec<u32>);

impl Lookalikes {
    /// `key` is that of a reply.
    pub fn note(&mut self, key: ReplyKey) {
        let Stated::Shapes { bits, .. } = key.stated else {
            return;
        };
        if bits.count_ones() > 1 && !self.0.contains(&bits) {
            if self.0.len() == MOST_SHAPES {
                self.0.remove(0);
            }
            self.0.push(bits);
        }
    }

    /// A request's key, made to overlap those of all the requests whose replies are like its own.
    pub fn widen(&self, mut key: ReplyKey) -> ReplyKey {
        if let Stated::Shapes { bits, .. } = &mut key.stated {
            let own = *bits;
            *bits = self
                .0
                .iter()
                .filter(|&seen| seen & own != 0)
                .fold(own, |all, seen| all | seen);
        }
        key
    }
}
