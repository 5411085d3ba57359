//! What can go wrong on a line.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Lost,
    /// The unit stalls for up to six timeouts, then answers everything in order.
    Stall,
    /// One reply is held for up to six timeouts while later ones pass it.
    Overtaken,
    Junk,
    Padding,
    Echo,
    Fragments,
    FlippedBit,
    Truncated,
    WrongLength,
    WrongUnit,
    Busy,
    Gateway,
    Refusal,
    /// A well-formed reply whose measurements are all zero.
    Zeros,
    /// A reply comes again, before the next one would.
    EarlyDuplicate,
    /// A reply comes again, up to two timeouts later.
    LateDuplicate,
    Hangup,
    HalfDead,
    Unplugged,
    Dead,
    /// Every unit is dead.
    Cut,
    /// The unit misses at least one whole poll, and another pack answers in its place.
    Swap,
}

use Fault::*;

impl Fault {
    pub const ALL: [Self; 23] = [
        Lost,
        Stall,
        Overtaken,
        Junk,
        Padding,
        Echo,
        Fragments,
        FlippedBit,
        Truncated,
        WrongLength,
        WrongUnit,
        Busy,
        Gateway,
        Refusal,
        Zeros,
        EarlyDuplicate,
        LateDuplicate,
        Hangup,
        HalfDead,
        Unplugged,
        Dead,
        Cut,
        Swap,
    ];

    /// Its highest chance per request. What lasts long must be rare, or it would leave room for nothing else.
    pub fn highest_chance(self) -> f64 {
        match self {
            Cut | Unplugged => 0.003,
            EarlyDuplicate | LateDuplicate | Hangup | HalfDead | Dead | Swap => 0.01,
            _ => 0.4,
        }
    }

    /// The reply still arrives whole and in time.
    pub fn is_harmless(self) -> bool {
        matches!(self, Junk | Padding | Echo | Fragments)
    }

    /// The other master does not wait, so a reply that is held up would fall among its requests.
    pub fn suits_listening(self) -> bool {
        matches!(
            self,
            Lost | Junk
                | FlippedBit
                | Truncated
                | WrongUnit
                | Busy
                | Zeros
                | Hangup
                | Dead
                | Cut
                | Swap
        )
    }

    pub fn needs_a_socket(self) -> bool {
        matches!(self, Hangup | HalfDead)
    }

    /// It puts bytes where the rest of a reply that broke off would be.
    pub fn adds_stray_bytes(self) -> bool {
        self.is_harmless() || matches!(self, Stall | Overtaken | EarlyDuplicate | LateDuplicate)
    }
}
