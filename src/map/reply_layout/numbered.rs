//! A sequence that is spread over several frames, each of which starts with its number.

use super::Misfit;
use super::fields::Fields;
use crate::map::frame::MAX_DATA_BYTES;

/// The number of frames that only fill up a reply.
const UNUSED: u8 = 0xFF;

/// The data of such a reply is that of its frames, end to end.
#[derive(Debug, PartialEq, Eq)]
pub struct Numbered {
    pub fields: Fields,
    /// The length of a frame's data, with its number.
    pub frame_bytes: usize,
    /// How many bytes after the number belong to the sequence.
    pub used_bytes: usize,
}

impl Numbered {
    pub(super) fn walk(
        &self,
        data: &[u8],
        visit: &mut dyn FnMut(usize, &[u8]),
    ) -> Result<(), Misfit> {
        if data.len() > MAX_DATA_BYTES || !data.len().is_multiple_of(self.frame_bytes) {
            return Err(Misfit::EndsEarly);
        }
        // Makers count from 0 or from 1, whatever their documents say.
        let first = data.first().map_or(1, |&first| first.min(1));
        let mut sequence = [0; MAX_DATA_BYTES];
        let mut length = 0;
        let frames = data.chunks(self.frame_bytes);
        let spare = frames.clone().rev().take_while(|frame| frame[0] == UNUSED);
        let used = frames.len() - spare.count();
        for (frame, expected) in frames.take(used).zip(usize::from(first)..) {
            if usize::from(frame[0]) != expected {
                return Err(Misfit::LacksFrame(expected));
            }
            sequence[length..][..self.used_bytes].copy_from_slice(&frame[1..][..self.used_bytes]);
            length += self.used_bytes;
        }
        self.fields.walk_values(&sequence[..length], visit)
    }

    pub(super) fn compose(&self, object: &[u8]) -> Vec<u8> {
        let sequence = self.fields.compose(object, 0, &[]);
        let mut data = Vec::new();
        for (part, number) in sequence.chunks(self.used_bytes).zip(1..=u8::MAX) {
            data.push(number);
            data.extend(part);
            data.resize(data.len().next_multiple_of(self.frame_bytes), 0);
        }
        data
    }
}
