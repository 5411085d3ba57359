//! The next messages for the whole site, a bounded batch at a time.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::entity::Entity;
use super::feed::{Feed, Message};
use super::subject::Subject;
use super::topics::{Gateway, Topics};
use crate::store::Site;

/// A batch ends with the step that takes it past this.
const BATCH_MESSAGES: usize = 256;

#[derive(Default)]
pub struct Outbox {
    /// The gateway's availability topic.
    availability: String,
    is_told_online: bool,
    feeds: Vec<Feed>,
    /// Feeds take turns, so that a large device does not hold up the rest.
    turn: usize,
    /// Retained topics of what has left the config. They stay here until the broker has confirmed them.
    to_clear: BTreeSet<String>,
    being_cleared: Vec<String>,
}

impl Outbox {
    /// Follows a new config. Devices that it leaves alone are not announced again.
    pub fn follow(&mut self, site: &Site, gateway: &Gateway, interval: Duration) {
        self.availability = gateway.availability();
        let mut before: HashMap<_, _> = self
            .feeds
            .drain(..)
            .map(|feed| (feed.topics.base.clone(), feed))
            .collect();
        let banks = (site.banks.iter()).map(|(name, members)| Subject::Bank {
            name: name.clone(),
            members: members.clone(),
        });
        let mut by_catalog: HashMap<_, Arc<[Entity]>> = HashMap::new();
        for subject in site
            .devices
            .iter()
            .cloned()
            .map(Subject::Device)
            .chain(banks)
        {
            let topics = Topics::new(gateway, subject.kind(), subject.name());
            match before.remove(&topics.base) {
                Some(mut feed)
                    if feed.topics == topics && feed.subject.reads_the_same_as(&subject) =>
                {
                    feed.interval = interval;
                    self.feeds.push(feed);
                    continue;
                }
                replaced => self
                    .to_clear
                    .extend(replaced.iter().flat_map(Feed::retained_topics)),
            }
            let catalog = match &subject {
                Subject::Device(device) => Some(Arc::as_ptr(&device.catalog)),
                Subject::Bank { .. } => None,
            };
            let entities = by_catalog
                .entry(catalog)
                .or_insert_with(|| subject.entities().into())
                .clone();
            let feed = Feed::new(subject, entities, topics, interval);
            if !self.to_clear.is_empty() {
                for topic in feed.retained_topics() {
                    self.to_clear.remove(&topic);
                }
            }
            self.feeds.push(feed);
        }
        self.to_clear
            .extend(before.values().flat_map(Feed::retained_topics));
    }

    /// The broker or Home Assistant may know nothing.
    pub fn start_over(&mut self) {
        self.is_told_online = false;
        self.feeds.iter_mut().for_each(Feed::start_over);
    }

    /// Empty if nothing is owed.
    pub fn next_batch(&mut self, now: Instant) -> Vec<Message> {
        self.being_cleared = self.to_clear.iter().take(BATCH_MESSAGES).cloned().collect();
        let mut batch: Vec<_> = self
            .being_cleared
            .iter()
            .map(|topic| Message::retained(topic.clone(), String::new()))
            .collect();
        let mut idle_feeds = 0;
        while batch.len() < BATCH_MESSAGES && idle_feeds < self.feeds.len() {
            self.turn %= self.feeds.len();
            idle_feeds = if self.feeds[self.turn].step(now, &mut batch) {
                0
            } else {
                idle_feeds + 1
            };
            self.turn += 1;
        }
        if !self.is_told_online && self.feeds.iter().all(Feed::is_settled) {
            self.is_told_online = true;
            batch.push(Message::availability(self.availability.clone(), true));
        }
        batch
    }

    /// The broker has received the last batch.
    pub fn confirm(&mut self) {
        for topic in self.being_cleared.drain(..) {
            self.to_clear.remove(&topic);
        }
    }

    pub fn farewell(&self) -> Vec<Message> {
        let devices = self.feeds.iter().map(|feed| feed.topics.availability());
        let topics = [self.availability.clone()].into_iter().chain(devices);
        topics
            .map(|topic| Message::availability(topic, false))
            .collect()
    }
}
