//! Devices that answer from a recording.

use std::collections::BTreeMap;
use std::time::Duration;

use super::bank::Turn;
use super::device::{EA_UNKNOWN_OBJECT, ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, pack_coils};
use super::reply::Reply;
use super::request::Request;
use crate::config::Line;
use crate::map::{Read, Table};
use crate::protocol::Verdict;
use crate::protocol::wire::{Dialect, Kind, ea, jk, pdu};
use crate::trace::recording::{Content, Entry, Traffic};

/// Stands in for bytes that were not kept. It starts no frame.
const FILLER: u8 = 0xFF;
/// Junk where the traffic starts over, so that the last request cannot pair with the first reply.
const SEAM_BYTES: usize = 16;
const SEAM_PAUSE: Duration = Duration::from_millis(100);

/// The data, with a byte for each coil, or the code of a refusal.
type Sample = Result<Vec<u8>, u8>;

/// The answers to one read, served in turn and then from the first again.
struct Series {
    read: Read,
    /// It was fetched as a 300-byte frame, whose byte order differs from the registers'.
    is_frame: bool,
    samples: Vec<Sample>,
    next: usize,
}

impl Series {
    fn take(&mut self) -> Sample {
        let sample = self.samples[self.next].clone();
        self.next = (self.next + 1) % self.samples.len();
        sample
    }
}

#[derive(Default)]
struct Unit {
    /// `None` if the recording does not say.
    byte_addressed: Option<bool>,
    series: Vec<Series>,
}

pub struct Replay {
    /// By whether it speaks EA, and its id.
    units: BTreeMap<(bool, u8), Unit>,
}

/// Whether cellbus only listened, so that there is traffic to play and nothing to answer.
pub fn was_overheard(traffic: &Traffic) -> bool {
    traffic
        .entries
        .iter()
        .all(|entry| entry.verdict != Verdict::Sent)
}

/// The traffic at its recorded pace, as far as the line's rate allows.
pub(super) fn turns(traffic: &Traffic, line: Line) -> Vec<Turn> {
    let bytes = |entry: &Entry| match &entry.content {
        Content::Bytes(bytes) => bytes.clone(),
        Content::Hidden(count) => vec![FILLER; *count],
    };
    // An entry's time is that of its last byte.
    let pause = |entry: &Entry, next: &Entry| {
        next.time
            .saturating_sub(entry.time + line.byte_time() * bytes(next).len() as u32)
    };
    let turn = |(index, entry): (usize, &Entry)| {
        Turn::recorded(
            bytes(entry),
            traffic
                .entries
                .get(index + 1)
                .map_or(SEAM_PAUSE, |next| pause(entry, next)),
        )
    };
    let seam = Turn::recorded(vec![FILLER; SEAM_BYTES], SEAM_PAUSE);
    traffic
        .entries
        .iter()
        .enumerate()
        .map(turn)
        .chain([seam])
        .collect()
}

impl Replay {
    pub fn new(traffic: &Traffic) -> Self {
        let mut units = BTreeMap::<_, Unit>::new();
        for exchange in traffic
            .entries
            .split(|entry| entry.verdict == Verdict::Sent)
        {
            // A second reply can cast doubt on one that had been accepted.
            let is_sound = exchange
                .iter()
                .all(|entry| entry.verdict != Verdict::Ambiguous);
            let accepted = exchange
                .iter()
                .rfind(|entry| is_sound && entry.verdict == Verdict::Accepted);
            let Some((entry, read, frame)) =
                accepted.and_then(|entry| Some((entry, entry.read?, entry.frame()?)))
            else {
                continue;
            };
            let sample = match frame.kind {
                Kind::Refusal(code) => Some(Err(code)),
                Kind::Reply if entry.dialect != Dialect::Ea => {
                    pdu::reply_data(read, &frame.payload).map(Ok)
                }
                Kind::Reply | Kind::JkBlock(_) => Some(Ok(frame.payload.to_vec())),
                Kind::Request => None,
            };
            let Some(sample) = sample else { continue };
            let unit = units
                .entry((entry.dialect == Dialect::Ea, frame.unit))
                .or_default();
            unit.byte_addressed = traffic.byte_addressed.get(&frame.unit).copied();
            let is_frame = frame.shape.function == 16;
            match unit.series_of(read, is_frame) {
                Some(series) => series.samples.push(sample),
                None => unit.series.push(Series {
                    read,
                    is_frame,
                    samples: vec![sample],
                    next: 0,
                }),
            }
        }
        Self { units }
    }

    /// Those that its devices speak on a port whose Modbus is `modbus`; none if nothing ever answered.
    pub fn dialects(&self, modbus: Dialect) -> Vec<Dialect> {
        let mut dialects: Vec<_> = self
            .units
            .keys()
            .map(|&(is_ea, _)| if is_ea { Dialect::Ea } else { modbus })
            .collect();
        dialects.dedup();
        dialects
    }

    /// The reply as it goes on the wire; `None` is silence.
    pub(super) fn answer(&mut self, request: &Request) -> Option<Vec<u8>> {
        let is_ea = request.dialect == Dialect::Ea;
        let is_meant = |&(speaks_ea, id): &(bool, u8)| {
            speaks_ea == is_ea && request.unit.is_none_or(|unit| unit == id)
        };
        let (&(_, id), unit) = self.units.iter_mut().find(|(key, _)| is_meant(key))?;
        let &first = request.body.first()?;
        let reply = match is_ea {
            true => unit
                .answer_telegram(first, request.body.len() == 1)
                .unwrap_or_else(|code| Reply::Telegram {
                    class: ea::SEND,
                    object: ea::ERROR_OBJECT,
                    data: vec![code],
                }),
            false => unit
                .answer_pdu(&request.body)
                .unwrap_or_else(|code| Reply::exception(first, code)),
        };
        Some(reply.wrap(request.dialect, request.transaction, id))
    }
}

impl Unit {
    fn series_of(&mut self, read: Read, is_frame: bool) -> Option<&mut Series> {
        self.series
            .iter_mut()
            .find(|series| (series.read, series.is_frame) == (read, is_frame))
    }

    fn answer_telegram(&mut self, object: u8, is_query: bool) -> Result<Reply, u8> {
        let series = self
            .series
            .iter_mut()
            .find(|series| is_query && series.read.address == u16::from(object));
        Ok(Reply::Telegram {
            class: ea::ANSWER,
            object,
            data: series.ok_or(EA_UNKNOWN_OBJECT)?.take()?,
        })
    }

    fn answer_pdu(&mut self, request: &[u8]) -> Result<Reply, u8> {
        if let Some(block) = jk::Block::ALL
            .into_iter()
            .find(|block| block.trigger_pdu() == request)
        {
            return Ok(Reply::Frame(
                block,
                self.series_of(block.read(), true)
                    .ok_or(ILLEGAL_ADDRESS)?
                    .take()?,
            ));
        }
        let read = pdu::requested(request).ok_or(ILLEGAL_FUNCTION)?;
        let data = match self.series_of(read, false) {
            Some(series) => series.take()?,
            None => self
                .piece_together(read)
                .ok_or_else(|| self.refusal_of(read.table))?,
        };
        Ok(Reply::Data {
            function: request[0],
            data: if read.table.has_bits() {
                pack_coils(&data)
            } else {
                data
            },
        })
    }

    fn refusal_of(&self, table: Table) -> u8 {
        let lacks_table = |series: &Series| {
            series.read.table == table && series.samples.contains(&Err(ILLEGAL_FUNCTION))
        };
        if self.series.iter().any(lacks_table) {
            ILLEGAL_FUNCTION
        } else {
            ILLEGAL_ADDRESS
        }
    }

    /// A read that was never made, from the recorded ones that cover it.
    fn piece_together(&mut self, read: Read) -> Option<Vec<u8>> {
        let bytes_per_address = if self.byte_addressed == Some(true) {
            1
        } else {
            read.table.bytes_per_item()
        };
        let start_of = |read: Read| usize::from(read.address) * bytes_per_address;
        // Without the addressing, only the start of a recorded range is sure to be where it is asked for.
        let is_sure = |series: &Series| {
            self.byte_addressed.is_some()
                || read.table.has_bits()
                || series.read.address == read.address
        };
        let (mut pieces, mut at, end) = (Vec::new(), start_of(read), start_of(read) + read.bytes());
        while at < end && read.wire_bytes() <= pdu::MAX_BYTES - 3 {
            let usable = self.series.iter().enumerate().filter(|(_, series)| {
                !series.is_frame
                    && series.read.table == read.table
                    && is_sure(series)
                    && start_of(series.read) <= at
                    && series.samples.iter().any(Result::is_ok)
            });
            let reaches =
                usable.map(|(index, series)| (start_of(series.read) + series.read.bytes(), index));
            let (reach, index) = reaches.max().filter(|&(reach, _)| reach > at)?;
            let start = start_of(self.series[index].read);
            pieces.push((index, at - start..reach.min(end) - start));
            at = reach;
        }
        let mut data = Vec::new();
        for (index, range) in pieces {
            let series = &mut self.series[index];
            data.extend_from_slice(
                (0..series.samples.len())
                    .find_map(|_| series.take().ok())?
                    .get(range)?,
            );
        }
        (data.len() == read.bytes()).then_some(data)
    }
}
