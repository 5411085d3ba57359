//! The states of a planned request, and what moves it between them.
//!
//! [`Support`] is what the device has made of it so far, and [`PollStep`] is its place in the poll
//! under way. Any pair of them can occur. A request that gets no answer also has a
//! [`Silence`](super::Silence).

/// Whether the device serves a request. The likeliest to be served is first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Support {
    Served,
    /// As the plan has it, and not yet served.
    Planned,
    /// Part of a refused request that used to be served.
    TrialOfServed,
    /// Part of a refused request that was never served.
    Trial,
    /// Refused, and no smaller request would do. Only a recheck asks for it.
    Unsupported,
    /// The device has not said that it has this block, so nothing asks for it.
    Skipped,
}

#[derive(Debug, Clone, Copy)]
pub enum SupportEvent {
    Served,
    /// It was refused and is halved. Both halves get the new state.
    Split,
    /// It was refused and cannot be halved.
    GivenUp,
}

impl Support {
    pub fn after(self, event: SupportEvent) -> Self {
        match (self, event) {
            (_, SupportEvent::Served) => Self::Served,
            (Self::Served | Self::TrialOfServed, SupportEvent::Split) => Self::TrialOfServed,
            (
                Self::Planned | Self::Trial | Self::Unsupported | Self::Skipped,
                SupportEvent::Split,
            ) => Self::Trial,
            (_, SupportEvent::GivenUp) => Self::Unsupported,
        }
    }

    /// It is read at the rate of its block.
    pub fn is_regular(self) -> bool {
        matches!(self, Self::Served | Self::Planned)
    }

    pub fn is_trial(self) -> bool {
        matches!(self, Self::TrialOfServed | Self::Trial)
    }

    pub fn was_served(self) -> bool {
        matches!(self, Self::Served | Self::TrialOfServed)
    }
}

/// A request's place in the poll under way. Each poll starts it at `Out`, `Before` or `Main`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PollStep {
    /// It is not wanted, or it has failed.
    Out,
    /// It is to be read ahead of the values that it scales, for comparison with its main read.
    Before,
    Main,
    /// Its main read has been served.
    Done,
    /// Values that depend on it were read after it, so its flags and scales are to be read again.
    /// These reads go by number, so that its own values are confirmed before it is read again.
    Again(u32),
    /// Its main read has been served, and is wanted once more.
    Repeat,
}

#[derive(Debug, Clone, Copy)]
pub enum StepEvent {
    Added,
    Served,
    /// It has failed, or the poll goes on without it.
    Dropped,
    /// A request that depends on it has been served. The number is for [`PollStep::Again`].
    DependentServed(u32),
}

impl PollStep {
    pub fn after(self, event: StepEvent) -> Self {
        match (self, event) {
            (Self::Out, StepEvent::Added) => Self::Main,
            (Self::Before, StepEvent::Served) => Self::Main,
            (Self::Before | Self::Main, StepEvent::Dropped) => Self::Out,
            (Self::Main, StepEvent::Served) => Self::Done,
            (Self::Done, StepEvent::Added) => Self::Repeat,
            (Self::Done, StepEvent::DependentServed(number)) => Self::Again(number),
            (Self::Again(_) | Self::Repeat, StepEvent::Served | StepEvent::Dropped) => Self::Done,
            _ => self,
        }
    }

    /// The poll has yet to send it.
    pub fn is_pending(self) -> bool {
        !matches!(self, Self::Out | Self::Done)
    }

    pub fn is_again(self) -> bool {
        matches!(self, Self::Again(_))
    }
}
