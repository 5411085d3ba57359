//! Finds the next frame in a stream of bytes.

use super::{Expecting, Frame, Framing, Scan};

#[derive(Debug, PartialEq, Eq)]
pub enum Found<'a> {
    Frame(Frame<'a>),
    /// A copy of what was sent.
    Echo,
    Nothing,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Search<'a> {
    /// How many bytes come before what was found, or before what may yet become a frame.
    pub junk: usize,
    pub found: Found<'a>,
    /// The junk holds a frame that failed its check.
    pub damaged: bool,
    /// An awaited reply has begun and not ended.
    pub unfinished: bool,
    /// A run of frames has come, and only a pause will show that it has ended.
    pub awaits_pause: bool,
}

/// It decides what becomes of an awaited reply that has begun and not ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MoreBytes {
    /// Wait for its end, since its data could spell a frame.
    MayCome,
    /// It has broken off, so look for frames inside it.
    WillNotCome,
}

/// Finds the first frame of any of the framings in `bytes`, or the echo of `sent`.
pub fn search<'a>(
    framings: &[Framing],
    bytes: &'a [u8],
    sent: &[u8],
    expecting: Expecting,
    more_bytes: MoreBytes,
) -> Search<'a> {
    let mut search = Search {
        junk: bytes.len(),
        found: Found::Nothing,
        damaged: false,
        unfinished: false,
        awaits_pause: false,
    };
    for offset in 0..bytes.len() {
        let rest = &bytes[offset..];
        // The echo is tested first: a request and a zero after it can pass for a reply, CRC and all.
        if !sent.is_empty() && rest.starts_with(sent) {
            return Search {
                junk: offset,
                found: Found::Echo,
                ..search
            };
        }
        if sent.starts_with(rest) {
            search.junk = search.junk.min(offset);
            break;
        }
        let scans = framings.iter().map(|framing| framing.scan(rest, expecting));
        match scans.fold(Scan::Junk, Scan::or) {
            Scan::FrameSoFar(_) if more_bytes == MoreBytes::MayCome => {
                search.junk = search.junk.min(offset);
                search.awaits_pause = true;
                break;
            }
            Scan::Frame(frame) | Scan::FrameSoFar(frame) => {
                return Search {
                    junk: offset,
                    found: Found::Frame(frame),
                    ..search
                };
            }
            Scan::Partial { is_sure } => {
                search.junk = search.junk.min(offset);
                search.unfinished |= is_sure;
                if is_sure && more_bytes == MoreBytes::MayCome {
                    break;
                }
            }
            Scan::DamagedSoFar if more_bytes == MoreBytes::MayCome => {
                search.junk = search.junk.min(offset)
            }
            Scan::Damaged | Scan::DamagedSoFar => search.damaged = true,
            Scan::Junk => {}
        }
    }
    search
}
