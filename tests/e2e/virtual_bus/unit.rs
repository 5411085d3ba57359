//! One unit of a line: the packs that have had its id, and what the wire has done to it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use cellbus::link::now;

use super::pack::{Pack, is_live};

/// The share of a delay that is remembered after each prompt reply.
const DELAY_MEMORY: f64 = 0.8;

pub struct Unit {
    /// When a reply with data last left it.
    pub last_served: Option<Instant>,
    /// What the present pack has refused, by its nature or by a fault.
    pub refused: BTreeSet<u16>,
    /// Duplicates that came while another reply with their key was awaited.
    pub misleading_duplicates: u64,
    pub stalled_until: Instant,
    /// How many more requests go unanswered before the next pack is in place.
    pub swap_after: Option<u32>,
    /// The last request for the model was refused or went unanswered.
    pub model_was_denied: bool,
    /// Faults have refused a request for the serial number twice running, which a poller must believe.
    pub serial_was_refused: bool,
    pub serial_refusals_running: u32,
    packs: Vec<Pack>,
    /// By address.
    delays: BTreeMap<u16, Duration>,
}

impl Unit {
    pub fn new(pack: Pack) -> Self {
        Self {
            last_served: None,
            refused: BTreeSet::new(),
            misleading_duplicates: 0,
            stalled_until: now(),
            swap_after: None,
            model_was_denied: false,
            serial_was_refused: false,
            serial_refusals_running: 0,
            packs: vec![pack],
            delays: BTreeMap::new(),
        }
    }

    pub fn pack(&self) -> Pack {
        self.pack_at(now())
    }

    pub fn pack_at(&self, at: Instant) -> Pack {
        *self.packs.iter().rfind(|pack| pack.since <= at).unwrap()
    }

    /// Counts a request towards a swap, and says whether no pack was there for it.
    pub fn misses_request(&mut self, address: u16, random: &mut fastrand::Rng) -> bool {
        let Some(left) = self.swap_after else {
            return false;
        };
        // Reads between polls bring the missed poll no nearer.
        if !is_live(address) {
            return true;
        }
        self.swap_after = left.checked_sub(1);
        if self.swap_after.is_none() {
            self.packs.push(self.pack().successor(random));
            self.refused.clear();
        }
        true
    }

    /// A reply came this much later than it could have, yet maybe in time.
    pub fn note_delay(&mut self, address: u16, delay: Duration) {
        let known = self.delays.entry(address).or_default();
        *known = delay.max(known.mul_f64(DELAY_MEMORY));
    }

    pub fn longest_delay(&self) -> Duration {
        self.delays.values().copied().max().unwrap_or_default()
    }

    /// How much longer than on a prompt line a poll may lately have been measured to take.
    pub fn slowness(&self) -> Duration {
        self.delays.values().sum()
    }
}
