//! Recorded devices whose commands give objects. Their frames are sent as they were: only the map could tell
//! whose data one holds, or in which dialect.

use crate::map::ReplyForm;
use crate::protocol::Verdict;
use crate::protocol::framing::{Frame, Framing};
use crate::simulate::reply::Reply;
use crate::simulate::request::Request;
use crate::trace::recording::{Content, Entry};

/// The frames that one request drew, served in turn and then from the first again.
struct Answers {
    framing: Framing,
    unit: u8,
    command: u16,
    /// The request's data; `None` if it was not recorded.
    sent: Option<Vec<u8>>,
    frames: Vec<Vec<u8>>,
    next: usize,
}

#[derive(Default)]
pub struct RecordedObjects(Vec<Answers>);

impl RecordedObjects {
    /// `first` is the first entry of the exchange in which `answer` was accepted.
    pub fn add(&mut self, first: &Entry, answer: &Entry) {
        let (Some(read), Some(frame), Content::Bytes(bytes)) =
            (answer.read, answer.frame(), &answer.content)
        else {
            return;
        };
        let request = first.frame().filter(|_| first.verdict == Verdict::Sent);
        let named = request.as_ref().filter(|request| request.names_unit);
        let new = Answers {
            unit: named.map_or(frame.unit, |request| request.unit),
            framing: frame.framing,
            command: read.address,
            sent: request.map(|Frame { payload, .. }| payload.to_vec()),
            frames: vec![bytes.clone()],
            next: 0,
        };
        let is_same = |known: &&mut Answers| {
            (&known.framing, known.unit, known.command, &known.sent)
                == (&new.framing, new.unit, new.command, &new.sent)
        };
        match self.0.iter_mut().find(is_same) {
            Some(known) => known.frames.extend(new.frames),
            None => self.0.push(new),
        }
    }

    pub fn framings(&self) -> impl Iterator<Item = Framing> {
        self.0.iter().map(|answers| answers.framing.clone())
    }

    /// `None` is silence.
    pub fn answer(&mut self, request: &Request) -> Option<Vec<u8>> {
        let names_units = request.framing.protocol().replies_name_unit();
        let is_meant = |answers: &&Answers| {
            answers.framing == request.framing
                && request
                    .unit
                    .is_none_or(|unit| unit == answers.unit || !names_units)
        };
        let unit = self.0.iter().find(is_meant)?.unit;
        let command = request.read.map(|read| read.address);
        let mut recorded = (self.0.iter_mut())
            .filter(|answers| {
                answers.framing == request.framing
                    && (answers.unit, Some(answers.command)) == (unit, command)
            })
            .peekable();
        if recorded.peek().is_none() {
            let code = request.framing.objects()?.unknown_command_code()?;
            let form = ReplyForm::standard(unit);
            return Some(Reply::refusal(request.key, code).frame(&request.framing, 0, form));
        }
        let answers = recorded.find(|answers| {
            answers
                .sent
                .as_ref()
                .is_none_or(|sent| *sent == request.payload)
        })?;
        let frame = answers.frames[answers.next].clone();
        answers.next = (answers.next + 1) % answers.frames.len();
        Some(frame)
    }
}
