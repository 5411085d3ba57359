//! Takes a span's bytes from a reply into the image.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::{Image, Reply};
use crate::map::{Point, ReplyLayout, Span};

/// What came of it.
pub(super) struct Copied {
    /// How many bytes at the span's end the reply lacked.
    pub shortfall: usize,
    pub changes_text: bool,
}

impl Image {
    /// `None` if the reply does not hold the span.
    pub(super) fn copy_span(&mut self, index: usize, reply: Reply) -> Option<Copied> {
        let map = self.map.clone();
        let span = &map.spans[index];
        let data = reply.data.get(map.position_in(reply.read, span.read)?..)?;
        match &map.blocks[span.block].layout {
            Some(layout) if !layout.is_in(data) => None,
            Some(layout) => self.copy_laid_out(index, layout, data),
            None => self.copy_fixed(span, data),
        }
    }

    fn copy_fixed(&mut self, span: &Span, data: &[u8]) -> Option<Copied> {
        let kept = &mut self.bytes[span.offset..][..span.read.bytes()];
        let shortfall = kept.len().saturating_sub(data.len());
        let data = &data[..data.len().min(kept.len())];
        // An object that holds a text may come short; nothing else may.
        if shortfall > 0 && !span.has_text {
            return None;
        }
        let changes_text = span.has_text && (!kept.starts_with(data) || shortfall > 0);
        kept[..data.len()].copy_from_slice(data);
        kept[data.len()..].fill(0);
        Some(Copied {
            shortfall,
            changes_text,
        })
    }

    fn copy_laid_out(&mut self, index: usize, layout: &ReplyLayout, data: &[u8]) -> Option<Copied> {
        let span = &self.map.spans[index];
        let place = span.offset..span.offset + span.read.bytes();
        let texts_before = self.hash_of_texts(index);
        layout
            .place(
                data,
                &mut self.bytes[place.clone()],
                &mut self.is_sent[place],
            )
            .ok()?;
        Some(Copied {
            shortfall: 0,
            changes_text: self.hash_of_texts(index) != texts_before,
        })
    }

    /// Texts share such a reply with live values, and decoding them at each poll would allocate.
    fn hash_of_texts(&self, span: usize) -> u64 {
        let mut hasher = DefaultHasher::new();
        for point in self.map.points.iter().filter(|point| point.span == span) {
            let is_identity = point
                .series
                .as_ref()
                .is_some_and(|series| series.is_identity());
            if point.is_text() || is_identity {
                (point.bytes(&self.bytes), self.was_sent(point)).hash(&mut hasher);
            }
        }
        hasher.finish()
    }

    /// False if the layout of its reply left out any of a point's bytes.
    pub(super) fn was_sent(&self, point: &Point) -> bool {
        if self.map.block_of(point.span).layout.is_none() {
            return true;
        }
        let place = point.offset..point.offset + point.form.encoding.width();
        self.is_sent[place].iter().all(|&is_sent| is_sent)
    }
}
