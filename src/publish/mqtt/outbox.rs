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
    is_online_sent: bool,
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

        let mut by_catalog: HashMap<_, Arc<[Entity]>> = HashMap::new();
        for subject in Subject::all(site) {
            let topics = Topics::new(gateway, subject.kind(), subject.name());
            if let Some(mut feed) = before.remove(&topics.base) {
                if feed.topics == topics && feed.subject.reads_the_same_as(&subject) {
                    feed.interval = interval;
                    self.feeds.push(feed);
                    continue;
                }
                self.to_clear.extend(feed.retained_topics());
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
        self.is_online_sent = false;
        for feed in &mut self.feeds {
            feed.start_over();
        }
    }

    /// Empty if nothing is due.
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
            if self.feeds[self.turn].step(now, &mut batch) {
                idle_feeds = 0;
            } else {
                idle_feeds += 1;
            }
            self.turn += 1;
        }
        if !self.is_online_sent && self.feeds.iter().all(Feed::is_settled) {
            self.is_online_sent = true;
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

    pub fn offline_messages(&self) -> Vec<Message> {
        let gateway = Message::availability(self.availability.clone(), false);
        let devices = self.feeds.iter().flat_map(Feed::offline_messages);
        [gateway].into_iter().chain(devices).collect()
    }
}
