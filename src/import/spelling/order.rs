//! The order of a long value's words and bytes.

use super::words::{is_one_of, words};
use crate::codec::First;

/// How the bytes of a long value come, where A is the most significant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Abcd,
    Cdab,
    Badc,
    Dcba,
    /// Makers say this of both CDAB and DCBA.
    Little,
}

impl Order {
    pub fn parse(text: &str) -> Option<Self> {
        let key = words(text).concat();
        [
            (
                Self::Abcd,
                "abcd ab be big bige bigendian highfirst highwordfirst msw mswfirst msbfirst hilo highlow hl hwlw \
                 msblsb mswlsw",
            ),
            (
                Self::Cdab,
                "cdab lowfirst lowwordfirst lsw lswfirst sw swap swapped wordswap wordswapped lohi lowhigh lh lwhw \
                 lswmsw",
            ),
            (Self::Badc, "badc ba sb byteswap byteswapped"),
            (Self::Dcba, "dcba"),
            (Self::Little, "le little littlee littleendian"),
        ]
        .into_iter()
        .find_map(|(order, spellings)| is_one_of(&key, spellings).then_some(order))
    }

    pub fn of_words(first: First) -> Self {
        match first {
            First::High => Self::Abcd,
            First::Low => Self::Cdab,
        }
    }

    pub fn first_word(self) -> First {
        match self {
            Self::Abcd | Self::Badc => First::High,
            Self::Cdab | Self::Dcba | Self::Little => First::Low,
        }
    }

    pub fn swaps_bytes(self) -> bool {
        matches!(self, Self::Badc | Self::Dcba)
    }
}
