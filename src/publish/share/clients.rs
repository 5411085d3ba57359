//! The connected clients of one shared bus, and which of them makes room for one too many.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::watch;

use crate::link::now;
use crate::store::{Share, ShareResult, lock};

pub const MOST_CLIENTS: usize = 32;

/// The least is the first to go, so that stalled connections neither lock a client out nor push one out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Activity {
    Connected(Instant),
    Asked(Instant),
    Gone,
}

#[derive(Default)]
pub struct Clients(Mutex<Vec<watch::Sender<Activity>>>);

impl Clients {
    pub fn admit(&self, share: Arc<Share>) -> Client {
        let mut clients = lock(&self.0);
        clients.retain(|client| *client.borrow() != Activity::Gone);
        if clients.len() >= MOST_CLIENTS
            && let Some(idlest) = clients.iter().min_by_key(|client| *client.borrow())
        {
            idlest.send_replace(Activity::Gone);
        }
        let activity = watch::Sender::new(Activity::Connected(now()));
        clients.push(activity.clone());
        share.state().clients += 1;
        Client { activity, share }
    }
}

impl Drop for Clients {
    fn drop(&mut self) {
        for client in lock(&self.0).iter() {
            client.send_replace(Activity::Gone);
        }
    }
}

pub struct Client {
    activity: watch::Sender<Activity>,
    share: Arc<Share>,
}

impl Client {
    pub fn presence(&self) -> Presence {
        Presence(self.activity.subscribe())
    }

    pub fn note_request(&self) {
        self.activity
            .send_modify(|activity| *activity = Activity::Asked(now()).max(*activity));
    }

    pub fn count(&self, result: ShareResult) {
        self.share.state().count(result);
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.activity.send_replace(Activity::Gone);
        self.share.state().clients -= 1;
    }
}

#[derive(Clone)]
pub struct Presence(watch::Receiver<Activity>);

impl Presence {
    /// Waits until the client has left, or has to.
    pub async fn ended(mut self) {
        let _ = self
            .0
            .wait_for(|&activity| activity == Activity::Gone)
            .await;
    }
}
