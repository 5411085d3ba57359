//! Which form of a read a unit answers, where its frames have a `fallback`.

/// After so many unanswered requests in a row, what answers next may be another device.
const SILENCES_TO_FORGET: u8 = 16;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Known {
    #[default]
    Nothing,
    /// It may only have woken between the two forms.
    FallbackOnce,
    Usual,
    Fallback,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct ReadForm {
    known: Known,
    silences: u8,
}

impl ReadForm {
    pub fn is_usual(self) -> bool {
        self.known == Known::Usual
    }

    pub fn is_fallback(self) -> bool {
        self.known == Known::Fallback
    }

    pub fn answered_usual(&mut self) {
        *self = Self {
            known: Known::Usual,
            silences: 0,
        };
    }

    pub fn answered_fallback(&mut self) {
        let known = match self.known {
            Known::Nothing | Known::Usual => Known::FallbackOnce,
            Known::FallbackOnce | Known::Fallback => Known::Fallback,
        };
        *self = Self { known, silences: 0 };
    }

    pub fn unanswered(&mut self) {
        self.silences += 1;
        if self.silences == SILENCES_TO_FORGET {
            *self = Self::default();
        }
    }
}
