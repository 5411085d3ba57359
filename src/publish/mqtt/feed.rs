//! What the broker has been told about one device or bank, and what it is owed.
//!
//! Nothing is queued: each step compares a few readings, as they are now, with what was last sent.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::discovery::{self, Nameplate};
use super::entity::{Entity, Prominence, Shape, Value};
use super::subject::{Sample, Subject};
use super::topics::{Topics, availability_of};

/// The least time between two sweeps over the same readings.
pub const TICK: Duration = Duration::from_millis(100);
/// With no news, sweeps go on at this pace for the sake of repeats and of changes held back.
const IDLE_SWEEP: Duration = Duration::from_millis(500);
const ENTITIES_PER_STEP: usize = 64;
/// Home Assistant's word for no value.
const WITHHELD: &str = "None";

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
enum Told {
    #[default]
    Nothing,
    Withheld,
    Value(Value, Instant),
}

#[derive(Debug, Clone, Default)]
struct Record {
    told: Told,
    /// It has had a value, so the device really has it. This outlasts a connection.
    exists: bool,
    is_announced: bool,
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
    nameplate: Nameplate,
    is_nameplate_told: bool,
    told_up: Option<bool>,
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
            nameplate: Nameplate {
                model: subject.model(),
                serial: String::new(),
                firmware: String::new(),
            },
            records: vec![Record::default(); entities.len()],
            subject,
            topics,
            interval,
            entities,
            is_nameplate_told: false,
            told_up: None,
            sweep: None,
        }
    }

    pub fn start_over(&mut self) {
        self.is_nameplate_told = false;
        self.told_up = None;
        self.sweep = None;
        for record in &mut self.records {
            *record = Record {
                exists: record.exists,
                ..Record::default()
            };
        }
    }

    /// Whether nothing that an earlier connection left behind can pass for live any more.
    pub fn is_settled(&self) -> bool {
        self.told_up.is_some()
    }

    /// Every topic on which the broker may retain something of this feed's.
    pub fn retained_topics(&self) -> impl Iterator<Item = String> {
        let listed = self
            .entities
            .iter()
            .filter(|entity| entity.prominence != Prominence::Unlisted);
        listed
            .flat_map(|entity| {
                let availability = availability_of(&self.topics.state(&entity.key));
                [
                    self.topics.discovery(entity.component(), &entity.key),
                    Some(availability),
                ]
            })
            .chain([
                discovery::connectivity_topic(&self.topics),
                Some(self.topics.availability()),
            ])
            .flatten()
    }

    /// Adds what a few more entities owe. Says whether there was anything to look at.
    pub fn step(&mut self, now: Instant, out: &mut Vec<Message>) -> bool {
        if self.is_sweep_due(now) {
            let revision = self.subject.revision();
            self.sweep = Some(Sweep {
                started: now,
                revision,
                next: Some(0),
                up_throughout: true,
            });
            self.tell_nameplate(out);
        }
        let Some(Sweep {
            next: next @ Some(_),
            up_throughout,
            ..
        }) = &mut self.sweep
        else {
            return false;
        };
        let start = next.unwrap_or_default();
        let end = (start + ENTITIES_PER_STEP).min(self.entities.len());
        let Sample { up, values } = self.subject.sample(&self.entities[start..end]);
        *next = (end < self.entities.len()).then_some(end);
        *up_throughout &= up;
        // `offline` goes first and `online` last, so that no old value shows in between.
        let is_whole = next.is_none() && *up_throughout;
        if !up {
            self.tell_up(false, out);
        }
        for (index, value) in (start..end).zip(values) {
            self.tell_entity(index, value, up, now, out);
        }
        if is_whole {
            self.tell_up(true, out);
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

    fn tell_up(&mut self, up: bool, out: &mut Vec<Message>) {
        if self.told_up.replace(up) != Some(up) {
            out.push(Message::availability(self.topics.availability(), up));
        }
    }

    fn tell_nameplate(&mut self, out: &mut Vec<Message>) {
        if let Some(new) = self
            .subject
            .nameplate()
            .filter(|new| *new != self.nameplate)
        {
            self.nameplate = new;
            self.is_nameplate_told = false;
        }
        if !std::mem::replace(&mut self.is_nameplate_told, true) {
            out.extend(discovery::connectivity_topic(&self.topics).map(|topic| {
                let config =
                    discovery::connectivity(&self.topics, self.subject.name(), &self.nameplate);
                Message::retained(topic, config)
            }));
        }
    }

    fn tell_entity(
        &mut self,
        index: usize,
        value: Option<Value>,
        up: bool,
        now: Instant,
        out: &mut Vec<Message>,
    ) {
        let entity = &self.entities[index];
        let record = &mut self.records[index];
        let topics = &self.topics;
        let is_due = match (&record.told, &value) {
            (Told::Value(old, at), Some(new)) => {
                let wait = match entity.shape {
                    _ if old == new => entity.prominence.repeat(self.interval),
                    Shape::Flag | Shape::Text => Duration::ZERO,
                    Shape::Number | Shape::Time => self.interval,
                };
                now.saturating_duration_since(*at) >= wait
            }
            (Told::Withheld, None) => false,
            // An earlier run may have announced it, which matters as soon as the device is online.
            (Told::Nothing, None) => up || record.exists,
            (Told::Value(..), None) | (_, Some(_)) => true,
        };
        if !is_due {
            return;
        }
        let fresh = value.and_then(|value| Some((entity.payload(&value)?, value)));
        let is_listed = entity.prominence != Prominence::Unlisted;
        record.exists |= fresh.is_some();
        if is_listed && record.exists && !std::mem::replace(&mut record.is_announced, true) {
            out.extend(
                topics
                    .discovery(entity.component(), &entity.key)
                    .map(|topic| {
                        Message::retained(
                            topic,
                            discovery::entity(entity, topics, self.subject.name(), self.interval),
                        )
                    }),
            );
        }
        let topic = topics.state(&entity.key);
        let availability = |is_online| {
            is_listed.then(|| Message::availability(availability_of(&topic), is_online))
        };
        match fresh {
            Some((payload, value)) => {
                out.push(Message::reading(topic.clone(), payload));
                if !matches!(
                    std::mem::replace(&mut record.told, Told::Value(value, now)),
                    Told::Value(..)
                ) {
                    out.extend(availability(true));
                }
            }
            None if record.told == Told::Withheld => {}
            None => {
                out.extend(availability(false));
                out.extend(
                    record
                        .exists
                        .then(|| Message::reading(topic.clone(), WITHHELD.into())),
                );
                record.told = Told::Withheld;
            }
        }
    }
}
