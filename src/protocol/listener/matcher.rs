//! Pairs another master's requests with their replies, from the bytes alone. No I/O and no clock.
//!
//! A reply fits a [`Request`] here just as it does for our own master. But a listener cannot ask anything
//! to get back in step, so where a reply could be late it drops the next few instead.

use std::collections::HashMap;

use super::{Heard, Miss};
use crate::map::{Misfit, Read, Unasked};
use crate::protocol::framing::{
    self, Expecting, Found, Frame, Framing, Kind, MoreBytes, ReplyKey, Stated, Subject, UnitId,
};
use crate::protocol::{Cure, Refusal, ReplyForms, Request, TrafficMonitor, Verdict, layout};

/// More junk than this between a request and a reply could have been another request.
const MOST_PADDING: usize = 5;
/// After a request goes unanswered, its reply may come during any of the next few with its key.
const DOUBTFUL_REPLIES: u8 = 3;
const MAX_KEYS: usize = 4096;

/// A reply that a pack sends with no request.
#[derive(Debug, Clone)]
pub struct UnaskedRule {
    /// `None` for any unit.
    pub unit: Option<u8>,
    pub unasked: Unasked,
}

/// What the master has asked one unit for under one key.
struct AskedUnderKey {
    /// The unit and the read, which is `None` for any other request.
    first: (u8, Option<Read>),
    variety: Variety,
    /// So many of the next replies could be late ones.
    doubtful_replies: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Variety {
    /// It has asked only once, and may yet ask for something else.
    Unknown,
    AlwaysTheSame,
    /// It asks for several things, whose replies could be mixed up.
    Mixed,
}

/// The other master's last request, while it is unanswered.
struct Pending {
    request: Request,
    bytes: Vec<u8>,
    /// The junk since.
    padding: usize,
    /// The padding is more than an idle line's, so it may be what is left of another request.
    may_be_followed: bool,
}

pub struct OverheardMatcher {
    pub monitor: TrafficMonitor,
    pub rules: Vec<UnaskedRule>,
    pub forms: ReplyForms,
    /// Those that may be heard; at least one.
    pub framings: Vec<Framing>,
    pending: Option<Pending>,
    asked: HashMap<(UnitId, ReplyKey), AskedUnderKey>,
    /// The unit whose unasked reply was the last frame.
    announcing: Option<u8>,
    has_met_garbage: bool,
}

fn filed_under(request: &Request) -> (UnitId, ReplyKey) {
    // Replies that name no unit could be any unit's.
    let unit = if request.framing.any_unit_answers(request.unit) {
        0
    } else {
        request.unit
    };
    (request.framing.unit_id(unit), request.key)
}

impl OverheardMatcher {
    pub fn new(framings: Vec<Framing>, rules: Vec<UnaskedRule>, monitor: TrafficMonitor) -> Self {
        Self {
            monitor,
            rules,
            forms: ReplyForms::default(),
            framings,
            pending: None,
            asked: HashMap::new(),
            announcing: None,
            has_met_garbage: false,
        }
    }

    /// Forgets the request in flight, after a gap in the bytes.
    pub fn interrupt(&mut self) {
        self.abandon_request();
        self.announcing = None;
    }

    /// Whether bytes that form no frame, and are not an idle line's, have come since the last call.
    pub fn take_garbage(&mut self) -> bool {
        std::mem::take(&mut self.has_met_garbage)
    }

    /// Consumes what can be understood of `inbox`.
    pub fn feed(
        &mut self,
        inbox: &mut Vec<u8>,
        more_bytes: MoreBytes,
        hear: &mut dyn FnMut(Heard),
    ) {
        let mut used = 0;
        loop {
            let rest = &inbox[used..];
            let search = self.search(rest, more_bytes);
            let (junk, rest) = rest.split_at(search.junk);
            self.take_junk(junk, search.damaged);
            used += junk.len();
            let frame = match search.found {
                Found::Frame(frame) => Some(frame),
                Found::Echo => self.repeated_request(rest),
                Found::Nothing => None,
            };
            let Some(frame) = frame else { break };
            used += frame.length;
            self.take_frame(&frame, &rest[..frame.length], hear);
        }
        inbox.drain(..used);
    }

    fn search<'a>(&self, bytes: &'a [u8], more_bytes: MoreBytes) -> framing::Search<'a> {
        // A repeated read is known by its bytes, like an echo.
        let repeat = match &self.pending {
            Some(pending) if pending.request.read.is_some() => &pending.bytes[..],
            _ => &[],
        };
        let is_awaited = |unit, key| self.awaits(unit, key);
        framing::search(
            &self.framings,
            bytes,
            repeat,
            Expecting::Replies(&is_awaited),
            more_bytes,
        )
    }

    fn repeated_request<'a>(&self, bytes: &'a [u8]) -> Option<Frame<'a>> {
        let framing = &self.pending.as_ref()?.request.framing;
        framing.scan(bytes, Expecting::NOTHING).frame()
    }

    fn rules_for(&self, unit: u8, key: ReplyKey) -> impl Iterator<Item = &Unasked> {
        let applies = move |rule: &&UnaskedRule| {
            rule.unit.is_none_or(|only| only == unit)
                && Framing::RTU.reply_key(rule.unasked.read) == key
        };
        self.rules.iter().filter(applies).map(|rule| &rule.unasked)
    }

    fn awaits(&self, unit: u8, key: ReplyKey) -> bool {
        let is_pending = self
            .pending
            .as_ref()
            .is_some_and(|Pending { request, .. }| {
                request.key.overlaps(key)
                    && (request.unit == self.forms.sender(&request.framing, unit)
                        || request.framing.any_unit_answers(request.unit))
            });
        let sender = self.forms.sender(&Framing::RTU, unit);
        is_pending || self.rules_for(sender, key).next().is_some()
    }

    fn take_junk(&mut self, junk: &[u8], is_damaged: bool) {
        if let Some(framing) = self.framings.first() {
            self.monitor.note_junk(framing, junk, is_damaged);
        }
        self.add_padding(junk);
    }

    fn add_padding(&mut self, junk: &[u8]) {
        let is_garbage = junk.iter().any(|byte| ![0x00, 0xFF].contains(byte));
        self.has_met_garbage |= is_garbage;
        if let Some(pending) = &mut self.pending {
            pending.padding += junk.len();
            pending.may_be_followed |= is_garbage;
        }
    }

    fn take_frame(&mut self, on_wire: &Frame, bytes: &[u8], hear: &mut dyn FnMut(Heard)) {
        let bent = self.bent_answer(on_wire);
        let (Some(frame), None) = (&self.forms.admit(on_wire), bent) else {
            // Like a damaged frame, it answers nothing.
            self.monitor
                .note_bent(on_wire, bytes, bent.map(|(.., cure)| cure));
            self.add_padding(bytes);
            if let Some((unit, read, cure)) = bent {
                hear(Heard::Bent { unit, read, cure });
            }
            return;
        };
        let missed = self
            .pending
            .as_ref()
            .and_then(|pending| pending.missed_before(frame));
        let heard = if frame.kind == Kind::Request {
            self.take_request(frame, bytes);
            Vec::new()
        } else {
            let heard = self.take_reply(frame, bytes);
            self.note_reply(on_wire, bytes, &heard);
            heard
        };
        let missed = missed.filter(|missed| !heard.iter().any(|heard| heard.is_data_for(missed)));
        missed.into_iter().chain(heard).for_each(hear);
    }

    /// The unit and the read that were asked for, and the keys with which `frame` would be the answer.
    fn bent_answer(&self, frame: &Frame) -> Option<(u8, Read, Cure)> {
        let pending = self
            .pending
            .as_ref()
            .filter(|pending| !pending.may_be_followed)?;
        let Request {
            unit, key, read, ..
        } = pending.request;
        if pending.request.framing != frame.framing || !key.is_answered_by(frame.kind, frame.key) {
            return None;
        }
        let cure = self.forms.cure(unit, frame)?;
        // The master may have units that the config lacks, and they can be late too.
        let id = frame.framing.unit_id(frame.unit);
        let is_anothers = frame.unit != unit && self.asked.keys().any(|(asked, _)| *asked == id);
        (!is_anothers).then_some((unit, read?, cure))
    }

    /// Its reply may yet come, during a later request with the same key.
    fn abandon_request(&mut self) {
        let Some(pending) = self.pending.take() else {
            return;
        };
        if let Some(asked) = self.asked.get_mut(&filed_under(&pending.request)) {
            asked.doubtful_replies = DOUBTFUL_REPLIES;
        }
    }

    fn take_request(&mut self, frame: &Frame, bytes: &[u8]) {
        self.interrupt();
        let request = Request::made_by(frame);
        self.remember(&request);
        self.monitor.note(
            &frame.framing,
            Verdict::Request,
            bytes,
            Some(frame),
            request.read,
        );
        self.pending = Some(Pending {
            request,
            bytes: bytes.to_vec(),
            padding: 0,
            may_be_followed: false,
        });
    }

    /// Gives something for each unit that the reply speaks for.
    fn take_reply(&mut self, frame: &Frame, bytes: &[u8]) -> Vec<Heard> {
        let announcing = self.announcing.take();
        let answered = self
            .pending
            .take_if(|pending| pending.is_answered_by(frame));
        self.abandon_request();
        let request = answered.as_ref().map(|pending| &pending.request);
        let unit = request.map_or(frame.unit, |request| request.sender_of(frame));
        let asked = request.and_then(|request| request.read);
        match frame.kind {
            Kind::Reply if frame.subject.is_misfit() => vec![misfit(frame, bytes, unit, asked)],
            Kind::Reply => {
                let read = self.read_of(frame, answered, announcing);
                let units = if frame.record_of(unit).is_some() {
                    frame.units()
                } else {
                    unit..=unit
                };
                let data_of = |unit| {
                    read.and_then(|read| data(frame, unit, read))
                        .unwrap_or(Heard::Dropped { unit })
                };
                units.map(data_of).collect()
            }
            kind => vec![Heard::Other {
                unit,
                refused: kind.is_refusal(),
            }],
        }
    }

    fn note_reply(&mut self, frame: &Frame, bytes: &[u8], heard: &[Heard]) {
        let (verdict, read) = match heard.first() {
            Some(&Heard::Data { read, .. }) => (Verdict::Accepted, Some(read)),
            Some(Heard::Other { .. }) => (Verdict::Accepted, None),
            _ => (Verdict::Ambiguous, None),
        };
        self.monitor
            .note(&frame.framing, verdict, bytes, Some(frame), read);
    }

    /// What a reply holds, if that is certain.
    fn read_of(
        &mut self,
        reply: &Frame,
        answered: Option<Pending>,
        announcing: Option<u8>,
    ) -> Option<Read> {
        // It may answer a request for another page or pack.
        let answers_other = answered
            .as_ref()
            .is_some_and(|pending| pending.request.read.is_none());
        if answers_other && reply.framing.objects().is_some() {
            return None;
        }
        if let Some(read) = reply.unasked_read() {
            return Some(read);
        }
        if let Some(pending) = answered {
            let read = pending.request.read?;
            let has_rival = self.has_rival(&pending, reply);
            return (self.trusts_pairing(&pending) && !has_rival).then_some(read);
        }
        let read = self.read_by_rule(reply, announcing)?;
        self.announcing = Some(reply.unit);
        Some(read)
    }

    fn remember(&mut self, request: &Request) {
        if self.asked.len() >= MAX_KEYS {
            self.asked
                .retain(|_, asked| asked.variety == Variety::Mixed);
            if self.asked.len() >= MAX_KEYS / 2 {
                self.asked.clear();
            }
        }
        let wanted = (request.unit, request.read);
        let Some(asked) = self.asked.get_mut(&filed_under(request)) else {
            let new = AskedUnderKey {
                first: wanted,
                variety: Variety::Unknown,
                doubtful_replies: 0,
            };
            self.asked.insert(filed_under(request), new);
            return;
        };
        if asked.first != wanted {
            asked.variety = Variety::Mixed;
        } else if asked.variety == Variety::Unknown {
            asked.variety = Variety::AlwaysTheSame;
        }
    }

    /// Whether the reply also has the shape of that to another request, which may be outstanding.
    fn has_rival(&mut self, pending: &Pending, reply: &Frame) -> bool {
        let own = pending.request.key;
        if reply.key == own || !matches!(reply.key.stated, Stated::Shapes { .. }) {
            return false;
        }
        let mut has_rival = pending.may_be_followed;
        for ((_, key), asked) in &mut self.asked {
            if *key != own && key.overlaps(reply.key) && asked.doubtful_replies > 0 {
                asked.doubtful_replies -= 1;
                has_rival = true;
            }
        }
        has_rival
    }

    fn trusts_pairing(&mut self, pending: &Pending) -> bool {
        let Some(asked) = self.asked.get_mut(&filed_under(&pending.request)) else {
            return false;
        };
        let may_be_another = asked.doubtful_replies > 0 || pending.may_be_followed;
        asked.doubtful_replies = asked.doubtful_replies.saturating_sub(1);
        !may_be_another || asked.variety == Variety::AlwaysTheSame
    }

    /// The one range that a reply with no request can hold.
    fn read_by_rule(&self, reply: &Frame, announcing: Option<u8>) -> Option<Read> {
        let mut rules = self.rules_for(reply.unit, reply.key);
        let rule = rules.next()?;
        let asked = self
            .asked
            .get(&(reply.framing.unit_id(reply.unit), reply.key));
        let has_rival = rules.any(|other| other.read != rule.read)
            || asked.is_some_and(|asked| {
                let (_, first) = asked.first;
                asked.variety == Variety::Mixed
                    || first.is_none_or(|read| read.address != rule.read.address)
            });
        let is_doubtful =
            rule.doubtful_units.contains(&reply.unit) && announcing != Some(reply.unit);
        (!has_rival && !is_doubtful).then_some(rule.read)
    }
}

fn data(reply: &Frame, unit: u8, read: Read) -> Option<Heard> {
    let mut data = Vec::new();
    layout::reply_data(
        &reply.framing,
        read,
        reply.payload.decoded(&mut Vec::new()),
        &mut data,
    )?;
    if let Some(record) = reply.record_of(unit) {
        layout::keep_record(&reply.framing, read, record, &mut data)?;
    }
    Some(Heard::Data {
        unit,
        protocol: reply.framing.protocol(),
        read,
        data,
    })
}

fn misfit(reply: &Frame, bytes: &[u8], unit: u8, read: Option<Read>) -> Heard {
    let why = match (reply.subject, read) {
        (Subject::Misfit, Some(read)) => {
            layout::why_misfit(&reply.framing, read, &reply.payload.to_vec())
        }
        _ => Misfit::Dialect,
    };
    Heard::Misfit {
        unit,
        read,
        why,
        frame: bytes.to_vec(),
    }
}

impl Pending {
    /// The address in a request need not be that of the unit which a relay or the reply's data names.
    fn is_answered_by(&self, frame: &Frame) -> bool {
        let request = &self.request;
        let names_own_unit = frame.subject != Subject::Sender || frame.framing.is_relayed();
        let fits = if names_own_unit {
            request.framing == frame.framing && request.key.is_answered_by(frame.kind, frame.key)
        } else {
            request.is_answered_by_frame(frame)
        };
        fits && self.padding <= MOST_PADDING
    }

    /// What to tell if it is a read, and the frame that follows it brings no data for it.
    fn missed_before(&self, next: &Frame) -> Option<Heard> {
        let Request { unit, read, .. } = self.request;
        let why = match next.refusal() {
            _ if self.padding > MOST_PADDING => Miss::Damage,
            Some((refusal, _)) if self.request.sender_of(next) == unit => match refusal {
                Refusal::Address | Refusal::Function => Miss::Refusal,
                Refusal::Gateway => Miss::Silence,
                Refusal::Busy | Refusal::Other => Miss::Damage,
            },
            _ if next.kind == Kind::Request => Miss::Silence,
            _ => Miss::Damage,
        };
        Some(Heard::Missed {
            unit,
            read: read?,
            why,
        })
    }
}
