//! What the broker has been sent of one device or bank, and what is due.
//!
//! Nothing is queued: each step compares a few readings, as they are now, with what was last sent.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::discovery::{self, DeviceInfo};
use super::entity::{Entity, Format, NO_VALUE, Origin, Value, Visibility};
use super::findings::{View, unknown_report};
use super::subject::{Sample, Subject};
use super::topics::{Topics, availability_of};

/// The least time between two sweeps over the same readings.
pub const TICK: Duration = Duration::from_millis(100);
/// With no news, sweeps go on at this pace for the sake of repeats and of changes held back.
const IDLE_SWEEP: Duration = Duration::from_millis(500);
const ENTITIES_PER_STEP: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    pub topic: String,
    pub payload: String,
    pub retain: bool,
}

impl Message {
    pub fn retained(topic: String, payload: String) -> Self {
        Self {
            topic,
            payload,
            retain: true,
        }
    }

    pub fn availability(topic: String, is_online: bool) -> Self {
        Self::retained(topic, if is_online { "online" } else { "offline" }.into())
    }

    /// Never retained: the broker would hand it out as new long after cellbus had gone.
    fn reading(topic: String, payload: String) -> Self {
        Self {
            topic,
            payload,
            retain: false,
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
enum LastSent {
    #[default]
    Nothing,
    Withheld,
    Value(Value, Instant),
}

#[derive(Debug, Clone, Default)]
struct Record {
    sent: LastSent,
    discovery: Discovery,
}

/// How far an entity is from being known to Home Assistant.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Discovery {
    /// It has never had a value, so the device may not have it.
    #[default]
    Unproven,
    /// It has had a value, perhaps on an earlier connection.
    Due,
    Done,
}

impl Record {
    fn start_over(&mut self) {
        self.sent = LastSent::Nothing;
        if self.discovery == Discovery::Done {
            self.discovery = Discovery::Due;
        }
    }

    fn has_had_value(&self) -> bool {
        self.discovery != Discovery::Unproven
    }
}

struct Sweep {
    started: Instant,
    revision: u64,
    /// The next entity to look at; `None` once the sweep is over.
    next: Option<usize>,
    up_throughout: bool,
}

pub struct Feed {
    pub subject: Subject,
    pub topics: Topics,
    pub interval: Duration,
    entities: Arc<[Entity]>,
    records: Vec<Record>,
    device_info: DeviceInfo,
    is_device_info_sent: bool,
    sent_up: Option<bool>,
    sweep: Option<Sweep>,
}

impl Feed {
    pub fn new(
        subject: Subject,
        entities: Arc<[Entity]>,
        topics: Topics,
        interval: Duration,
    ) -> Self {
        Self {
            device_info: DeviceInfo {
                model: subject.model(),
                serial: String::new(),
                firmware: String::new(),
            },
            records: vec![Record::default(); entities.len()],
            subject,
            topics,
            interval,
            entities,
            is_device_info_sent: false,
            sent_up: None,
            sweep: None,
        }
    }

    pub fn start_over(&mut self) {
        self.is_device_info_sent = false;
        self.sent_up = None;
        self.sweep = None;
        for record in &mut self.records {
            record.start_over();
        }
    }

    /// Whether nothing that an earlier connection left behind can pass for live any more.
    pub fn is_settled(&self) -> bool {
        self.sent_up.is_some()
    }

    /// Every topic on which the broker may retain something of this feed's.
    pub fn retained_topics(&self) -> impl Iterator<Item = String> {
        let listed = self
            .entities
            .iter()
            .filter(|entity| entity.visibility != Visibility::Unlisted);
        let of_entities = listed.flat_map(|entity| {
            let discovery = discovery::announcements(entity, &self.topics).map(|(_, topic)| topic);
            let availability = availability_of(&self.topics.state(&entity.key));
            discovery.chain([availability])
        });
        of_entities
            .chain(discovery::connectivity_topic(&self.topics))
            .chain(self.report_topic())
            .chain([self.topics.availability()])
    }

    /// Where the report of its findings is retained, if it has one.
    fn report_topic(&self) -> Option<String> {
        let is_report = |entity: &&Entity| entity.origin == Origin::Findings(View::Report);
        let report = self.entities.iter().find(is_report)?;
        Some(self.topics.state(&report.key))
    }

    /// What the broker should retain once cellbus has stopped.
    pub fn offline_messages(&self) -> impl Iterator<Item = Message> {
        let report = (self.report_topic()).map(|topic| Message::retained(topic, unknown_report()));
        let offline = Message::availability(self.topics.availability(), false);
        [offline].into_iter().chain(report)
    }

    /// Adds what is due for a few more entities. Says whether there was anything to look at.
    pub fn step(&mut self, now: Instant, out: &mut Vec<Message>) -> bool {
        if self.is_sweep_due(now) {
            let revision = self.subject.revision();
            self.sweep = Some(Sweep {
                started: now,
                revision,
                next: Some(0),
                up_throughout: true,
            });
            self.send_device_info(out);
        }
        let Some(sweep) = &mut self.sweep else {
            return false;
        };
        let Some(start) = sweep.next else {
            return false;
        };
        let end = (start + ENTITIES_PER_STEP).min(self.entities.len());
        let Sample { up, values } = self.subject.sample(&self.entities[start..end]);
        sweep.next = (end < self.entities.len()).then_some(end);
        sweep.up_throughout &= up;
        // `offline` goes first and `online` last, so that no old value shows in between.
        let is_whole = sweep.next.is_none() && sweep.up_throughout;
        if !up {
            self.send_up(false, out);
        }
        for (index, value) in (start..end).zip(values) {
            if self.is_due(index, value.as_ref(), up, now) {
                self.send_entity(index, value, now, out);
            }
        }
        if is_whole {
            self.send_up(true, out);
        }
        true
    }

    fn is_sweep_due(&self, now: Instant) -> bool {
        self.sweep.as_ref().is_none_or(|sweep| {
            let age = now.saturating_duration_since(sweep.started);
            sweep.next.is_none()
                && (age >= IDLE_SWEEP || (age >= TICK && self.subject.revision() != sweep.revision))
        })
    }

    fn send_up(&mut self, up: bool, out: &mut Vec<Message>) {
        if self.sent_up != Some(up) {
            self.sent_up = Some(up);
            out.push(Message::availability(self.topics.availability(), up));
        }
    }

    fn send_device_info(&mut self, out: &mut Vec<Message>) {
        match self.subject.device_info() {
            Some(new) if new != self.device_info => self.device_info = new,
            _ if self.is_device_info_sent => return,
            _ => {}
        }
        self.is_device_info_sent = true;
        if let Some(topic) = discovery::connectivity_topic(&self.topics) {
            let config =
                discovery::connectivity(&self.topics, self.subject.name(), &self.device_info);
            out.push(Message::retained(topic, config));
        }
    }

    fn is_due(&self, index: usize, value: Option<&Value>, up: bool, now: Instant) -> bool {
        let entity = &self.entities[index];
        let record = &self.records[index];
        match (&record.sent, value) {
            (LastSent::Value(old, at), Some(new)) => {
                let wait = match entity.format {
                    _ if old == new => entity.visibility.repeat(self.interval),
                    Format::Flag | Format::OnOff | Format::Text | Format::Json => Duration::ZERO,
                    Format::Number | Format::Time => self.interval,
                };
                now.saturating_duration_since(*at) >= wait
            }
            (LastSent::Withheld, None) => false,
            // An earlier run may have announced it, which matters as soon as the device is online.
            (LastSent::Nothing, None) => up || record.has_had_value(),
            (LastSent::Value(..), None) | (_, Some(_)) => true,
        }
    }

    fn send_entity(
        &mut self,
        index: usize,
        value: Option<Value>,
        now: Instant,
        out: &mut Vec<Message>,
    ) {
        let payload = value
            .as_ref()
            .and_then(|value| self.entities[index].payload(value));
        if payload.is_some() || self.records[index].has_had_value() {
            self.announce(index, out);
        }
        let entity = &self.entities[index];
        let record = &mut self.records[index];
        let topic = self.topics.state(&entity.key);
        let is_listed = entity.visibility != Visibility::Unlisted;
        if let (Some(payload), Some(value)) = (payload, value) {
            out.push(match entity.format {
                Format::Json => Message::retained(topic.clone(), payload),
                _ => Message::reading(topic.clone(), payload),
            });
            if is_listed && !matches!(record.sent, LastSent::Value(..)) {
                out.push(Message::availability(availability_of(&topic), true));
            }
            record.sent = LastSent::Value(value, now);
        } else if record.sent != LastSent::Withheld {
            if is_listed {
                out.push(Message::availability(availability_of(&topic), false));
            }
            if record.has_had_value() {
                out.push(Message::reading(topic, NO_VALUE.into()));
            }
            record.sent = LastSent::Withheld;
        }
    }

    fn announce(&mut self, index: usize, out: &mut Vec<Message>) {
        if self.records[index].discovery == Discovery::Done {
            return;
        }
        self.records[index].discovery = Discovery::Done;
        let entity = &self.entities[index];
        for (component, topic) in discovery::announcements(entity, &self.topics) {
            let attributes = match entity.origin {
                Origin::Findings(View::Sentences) => self.report_topic(),
                _ => None,
            };
            let name = self.subject.name();
            let config = discovery::entity(
                entity,
                component,
                &self.topics,
                name,
                self.interval,
                attributes,
            );
            out.push(Message::retained(topic, config));
        }
    }
}
