//! Devices that answer from a recording.

mod objects;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::bank::CycleFrame;
use super::device::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION};
use super::reply::Reply;
use super::request::Request;
use crate::codec::First;
use crate::config::{Line, ModbusFraming};
use crate::map::frame::FrameTable;
use crate::map::{Read, ReplyForm, Table, builtin};
use crate::protocol::framing::modbus::pdu;
use crate::protocol::framing::{Frame, Framing, Kind, Wrapping};
use crate::protocol::{Refusal, Verdict, reply_data};
use crate::trace::recording::{Content, Entry, Traffic};
use objects::RecordedObjects;

/// Stands in for bytes that were not kept. It starts no frame.
const FILLER: u8 = 0xFF;
/// Junk where the traffic starts over, so that the last request cannot pair with the first reply.
const RESTART_BYTES: usize = 16;
const RESTART_PAUSE: Duration = Duration::from_millis(100);

/// The data, with a byte for each coil, or the code of a refusal.
type Sample = Result<Vec<u8>, u8>;

/// The answers to one read, served in turn and then from the first again.
struct Series {
    read: Read,
    /// The Modbus function that asked for it. A frame that a write asks for has a byte order of its own.
    function: u8,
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

/// One that speaks Modbus.
struct Unit {
    /// `None` if the recording does not say.
    byte_addressed: Option<bool>,
    series: Vec<Series>,
    form: ReplyForm,
    /// What its Modbus TCP headers wrongly stated, by the length of the frame.
    false_lengths: BTreeMap<usize, u16>,
}

pub struct Replay {
    units: BTreeMap<u8, Unit>,
    objects: RecordedObjects,
    /// The frames that a Modbus write may ask for.
    triggered: Vec<Arc<FrameTable>>,
}

/// Whether cellbus only listened, so that there is traffic to play and nothing to answer.
pub fn was_overheard(traffic: &Traffic) -> bool {
    traffic
        .entries
        .iter()
        .all(|entry| entry.verdict != Verdict::Sent)
}

/// The traffic at its recorded pace, as far as the line's rate allows.
pub(super) fn cycle(traffic: &Traffic, line: Line) -> Vec<CycleFrame> {
    let bytes = |entry: &Entry| match &entry.content {
        Content::Bytes(bytes) => bytes.clone(),
        Content::Hidden(count) => vec![FILLER; *count],
    };
    let mut cycle = Vec::new();
    for (index, entry) in traffic.entries.iter().enumerate() {
        let pause = match traffic.entries.get(index + 1) {
            Some(next) => {
                // An entry's time is that of its last byte.
                let wire_time = line.byte_time() * bytes(next).len() as u32;
                next.time.saturating_sub(entry.time + wire_time)
            }
            None => RESTART_PAUSE,
        };
        cycle.push(CycleFrame::verbatim(bytes(entry), pause));
    }
    cycle.push(CycleFrame::verbatim(
        vec![FILLER; RESTART_BYTES],
        RESTART_PAUSE,
    ));
    cycle
}

/// The entry that answered the request before these entries, if one surely did.
fn accepted(exchange: &[Entry]) -> Option<&Entry> {
    // A second reply can cast doubt on one that had been accepted.
    if exchange
        .iter()
        .any(|entry| entry.verdict == Verdict::Ambiguous)
    {
        return None;
    }
    exchange
        .iter()
        .rfind(|entry| entry.verdict == Verdict::Accepted)
}

fn sample(frame: &Frame, read: Read) -> Option<Sample> {
    match frame.kind {
        Kind::Refusal(code) => Some(Err(code)),
        Kind::Reply => {
            let mut data = Vec::new();
            reply_data(&frame.framing, read, &frame.payload.to_vec(), &mut data)?;
            Some(Ok(data))
        }
        Kind::Request | Kind::Acknowledgement => None,
    }
}

impl Replay {
    pub fn new(traffic: &Traffic) -> Self {
        let mut replay = Self {
            units: BTreeMap::new(),
            objects: RecordedObjects::default(),
            triggered: Vec::new(),
        };
        for exchange in traffic
            .entries
            .chunk_by(|_, next| next.verdict != Verdict::Sent)
        {
            match accepted(exchange) {
                Some(entry) if entry.framing.objects().is_some() => {
                    replay.objects.add(&exchange[0], entry)
                }
                Some(entry) => replay.add(&exchange[0], entry, traffic),
                None => {}
            }
        }
        replay.triggered.extend_from_slice(builtin::frame_tables());
        replay
    }

    fn add(&mut self, sent: &Entry, entry: &Entry, traffic: &Traffic) {
        let Some((read, frame)) = entry.read.zip(entry.frame()) else {
            return;
        };
        let Some(sample) = sample(&frame, read) else {
            return;
        };
        if let Framing::Table(frames) = &entry.framing
            && !self.triggered.contains(frames)
        {
            self.triggered.push(frames.clone());
        }
        // The reply may carry another id than the one that was asked.
        let request = sent.frame().filter(|_| sent.verdict == Verdict::Sent);
        let asked = request.map_or(frame.unit, |request| request.unit);
        let unit = self.units.entry(asked).or_insert_with(|| Unit {
            byte_addressed: traffic.byte_addressed.get(&asked).copied(),
            series: Vec::new(),
            form: ReplyForm::standard(asked),
            false_lengths: BTreeMap::new(),
        });
        unit.learn_wrapping(&frame);
        let function = frame.key.function;
        match unit.series_of(read, function) {
            Some(series) => series.samples.push(sample),
            None => unit.series.push(Series {
                read,
                function,
                samples: vec![sample],
                next: 0,
            }),
        }
    }

    /// Those that its devices speak on a port whose Modbus is `modbus`; none if nothing ever answered.
    pub fn framings(&self, modbus: ModbusFraming) -> Vec<Framing> {
        let mut framings =
            Vec::from_iter((!self.units.is_empty()).then_some(Framing::Modbus(modbus)));
        for framing in self.objects.framings() {
            if !framings.contains(&framing) {
                framings.push(framing);
            }
        }
        framings
    }

    /// The reply as it goes on the wire; `None` is silence.
    pub(super) fn answer(&mut self, request: &Request) -> Option<Vec<u8>> {
        if request.framing.objects().is_some() {
            return self.objects.answer(request);
        }
        let unit = self.units.get_mut(&request.unit?)?;
        let outcome = unit.answer_pdu(request, &self.triggered);
        let reply = outcome.unwrap_or_else(|code| Reply::refusal(request.key, code));
        let mut frame = reply.frame(&request.framing, request.key.transaction, unit.form);
        let wrapping = Wrapping {
            crc: None,
            false_length: unit.false_lengths.get(&frame.len()).copied(),
        };
        wrapping.apply(&request.framing, &mut frame);
        Some(frame)
    }
}

impl Unit {
    /// One reply that keeps to the standard, such as a gateway's, does not undo what others have shown.
    fn learn_wrapping(&mut self, reply: &Frame) {
        if !matches!(reply.refusal(), Some((Refusal::Gateway, _))) {
            self.form.unit = reply.unit;
        }
        if reply.wrapping.crc == Some(First::High) {
            self.form.crc = First::High;
        }
        if let Some(length) = reply.wrapping.false_length {
            self.false_lengths.insert(reply.length, length);
        }
    }

    fn series_of(&mut self, read: Read, function: u8) -> Option<&mut Series> {
        self.series
            .iter_mut()
            .find(|series| series.read == read && series.function == function)
    }

    fn answer_pdu(
        &mut self,
        request: &Request,
        triggered: &[Arc<FrameTable>],
    ) -> Result<Reply, u8> {
        let function = request.key.function;
        for frames in triggered {
            if let Some(read) = request.triggers(frames) {
                let data = self
                    .series_of(read, function)
                    .ok_or(ILLEGAL_ADDRESS)?
                    .take()?;
                return Ok(Reply::triggered(frames, &request.payload, read, data));
            }
        }
        let read = request.read.ok_or(ILLEGAL_FUNCTION)?;
        let data = match self.series_of(read, function) {
            Some(series) => series.take()?,
            None => self
                .piece_together(read)
                .ok_or_else(|| self.refusal_of(read.table))?,
        };
        Ok(Reply::data(read, data))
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
        let mut pieces = Vec::new();
        let mut at = start_of(read);
        let end = start_of(read) + read.bytes();
        while at < end && read.wire_bytes() <= pdu::MAX_DATA_BYTES {
            let usable = self.series.iter().enumerate().filter(|(_, series)| {
                Some(series.function) == read.table.function()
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
            let sample = (0..series.samples.len()).find_map(|_| series.take().ok())?;
            data.extend_from_slice(sample.get(range)?);
        }
        (data.len() == read.bytes()).then_some(data)
    }
}
