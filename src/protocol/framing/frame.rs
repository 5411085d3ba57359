//! What a frame says, whatever its framing.

use std::ops::RangeInclusive;

use super::{Framing, Wrapping};
use crate::map::Read;
use crate::protocol::Refusal;

/// All that a reply says about which request it answers, apart from its unit. Two requests with equal keys
/// can be mistaken for each other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ReplyKey {
    /// The Modbus function, or 0.
    pub function: u8,
    pub stated: Stated,
    /// 0 except on Modbus TCP.
    pub transaction: u16,
}

/// What a reply states besides its function.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Stated {
    /// That of its data, in bytes.
    Length(u16),
    /// That of a write.
    Address(u16),
    Command(u16),
    /// Its data has each of the map's shapes that has a bit here; `command` is that of the first.
    Shapes {
        command: u16,
        bits: u32,
    },
    /// It could be any reply's: that of a refusal, or for a request whose reply is of no known length.
    Unknown,
}

impl ReplyKey {
    pub const fn new(function: u8, stated: Stated) -> Self {
        Self {
            function,
            stated,
            transaction: 0,
        }
    }

    /// All that a refusal says.
    pub const fn of_refusal(function: u8) -> Self {
        Self::new(function, Stated::Unknown)
    }

    /// The address that is written, or the command.
    pub fn number(self) -> Option<u16> {
        match self.stated {
            Stated::Address(number) | Stated::Command(number) => Some(number),
            Stated::Shapes { command, .. } => Some(command),
            Stated::Length(_) | Stated::Unknown => None,
        }
    }

    /// Whether one reply could have both keys.
    pub fn overlaps(self, other: Self) -> bool {
        let may_be_one = match (self.stated, other.stated) {
            (Stated::Unknown, _) | (_, Stated::Unknown) => true,
            (Stated::Shapes { bits, .. }, Stated::Shapes { bits: others, .. }) => {
                bits & others != 0
            }
            (stated, other) => stated == other,
        };
        (self.function, self.transaction) == (other.function, other.transaction) && may_be_one
    }

    /// Whether a frame of this kind and key could answer a request that calls for this key.
    pub fn is_answered_by(self, kind: Kind, key: Self) -> bool {
        match kind {
            Kind::Request => false,
            Kind::Refusal(_) => self.overlaps(Self {
                stated: Stated::Unknown,
                ..key
            }),
            Kind::Reply | Kind::Acknowledgement => self.overlaps(key),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Request,
    /// To a read, with its data.
    Reply,
    /// Of a write.
    Acknowledgement,
    /// With its code.
    Refusal(u8),
}

impl Kind {
    pub fn is_refusal(self) -> bool {
        matches!(self, Self::Refusal(_))
    }
}

/// Whose data a frame holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Subject {
    /// That of the unit that it is addressed from.
    #[default]
    Sender,
    /// Its data names the unit.
    Named,
    /// A record each for so many units, from its `unit` on.
    Records(u8),
    /// Its data has none of the map's shapes.
    Misfit,
    /// It is marked as another make's.
    OtherDialect,
}

impl Subject {
    pub fn is_misfit(self) -> bool {
        matches!(self, Self::Misfit | Self::OtherDialect)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame<'a> {
    pub framing: Framing,
    /// 0 if it names none.
    pub unit: u8,
    /// False for a broadcast, and in a framing with no addresses.
    pub names_unit: bool,
    pub subject: Subject,
    pub kind: Kind,
    /// For a request, that of the reply that it calls for.
    pub key: ReplyKey,
    /// What a request asks for, or what a reply itself says that it holds.
    pub read: Option<Read>,
    /// The Modbus PDU, or the data field with any secrets still in it.
    pub payload: Payload<'a>,
    /// On the wire.
    pub length: usize,
    pub wrapping: Wrapping,
}

/// What pairs a frame with a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub unit: u8,
    pub kind: Kind,
    pub key: ReplyKey,
}

impl Frame<'_> {
    pub fn header(&self) -> Header {
        Header {
            unit: self.unit,
            kind: self.kind,
            key: self.key,
        }
    }

    /// Those that it speaks for.
    pub fn units(&self) -> RangeInclusive<u8> {
        match self.subject {
            Subject::Records(count) => {
                self.unit..=self.unit.saturating_add(count.saturating_sub(1))
            }
            _ => self.unit..=self.unit,
        }
    }

    /// Which of its records is that of `unit`, if it has records.
    pub fn record_of(&self, unit: u8) -> Option<u8> {
        matches!(self.subject, Subject::Records(_)).then(|| unit.wrapping_sub(self.unit))
    }

    /// The meaning and the code of a refusal.
    pub fn refusal(&self) -> Option<(Refusal, u8)> {
        match self.kind {
            Kind::Refusal(code) => Some((self.framing.refusal(code), code)),
            _ => None,
        }
    }

    /// What it holds, if it is a reply that devices also send with no request.
    pub fn unasked_read(&self) -> Option<Read> {
        match &self.framing {
            Framing::Table(table) if table.file.sent_unasked && self.kind == Kind::Reply => {
                self.read
            }
            _ => None,
        }
    }
}

/// Bytes inside a frame, left as they are on the wire so that finding a frame allocates nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Payload<'a> {
    Binary(&'a [u8]),
    /// Two digits for each byte.
    Hex(&'a [u8]),
    /// The data of a run of frames: it starts with `bytes` of them, and so does each `stride` after.
    Run {
        wire: &'a [u8],
        bytes: usize,
        stride: usize,
    },
}

pub(super) fn hex_digit(character: u8) -> Option<u8> {
    char::from(character).to_digit(16).map(|digit| digit as u8)
}

pub(super) fn hex_digits(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 0xF].map(|digit| b"0123456789ABCDEF"[usize::from(digit)])
}

impl<'a> Payload<'a> {
    pub fn byte_count(self) -> usize {
        match self {
            Self::Binary(bytes) => bytes.len(),
            Self::Hex(digits) => digits.len() / 2,
            Self::Run {
                wire,
                bytes,
                stride,
            } => wire.len().div_ceil(stride) * bytes,
        }
    }

    pub fn bytes(self) -> impl Iterator<Item = u8> + 'a {
        (0..self.byte_count()).map(move |index| match self {
            Self::Binary(bytes) => bytes[index],
            Self::Run {
                wire,
                bytes,
                stride,
            } => wire[index / bytes * stride + index % bytes],
            Self::Hex(digits) => {
                let digit = |at: usize| hex_digit(digits[at]).unwrap_or(0);
                digit(index * 2) << 4 | digit(index * 2 + 1)
            }
        })
    }

    /// Its bytes, which are put in `space` if they need decoding.
    pub fn decoded<'s>(self, space: &'s mut Vec<u8>) -> &'s [u8]
    where
        'a: 's,
    {
        match self {
            Self::Binary(bytes) => bytes,
            Self::Hex(_) | Self::Run { .. } => {
                space.clear();
                space.extend(self.bytes());
                space
            }
        }
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.bytes().collect()
    }
}

/// What a frame is to say.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Message<'a> {
    Read(Read),
    /// The same, for a device that does not answer the usual form.
    FallbackRead(Read),
    /// Any Modbus request or reply.
    Pdu(&'a [u8]),
    /// The reply to `read`. Coils are packed.
    Data {
        read: Read,
        data: &'a [u8],
    },
    Refusal {
        /// That of the request.
        key: ReplyKey,
        code: u8,
        /// Which of the framing's refusals, if it has several; 0 is the usual one.
        form: usize,
    },
}

/// Who is reading the bytes. It settles frames that read two ways.
#[derive(Clone, Copy)]
pub enum Expecting<'a> {
    /// A master or a listener, which awaits the replies for whose unit and key this is true.
    Replies(&'a dyn Fn(u8, ReplyKey) -> bool),
    /// A device. It sees only requests, and also those that it does not know.
    Requests,
}

impl Expecting<'_> {
    pub const NOTHING: Expecting<'static> = Expecting::Replies(&|_, _| false);
    pub const ANY_REPLY: Expecting<'static> = Expecting::Replies(&|_, _| true);

    pub(super) fn awaits(self, unit: u8, key: ReplyKey) -> bool {
        match self {
            Self::Replies(is_awaited) => is_awaited(unit, key),
            Self::Requests => false,
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Scan<'a> {
    Frame(Frame<'a>),
    /// It is this run of frames, unless more of them follow.
    FrameSoFar(Frame<'a>),
    /// More bytes may complete a frame.
    Partial {
        /// It is an awaited reply, or starts in a way that nothing but a frame does.
        is_sure: bool,
    },
    /// It is [`Self::Damaged`], unless more bytes make it a longer frame.
    DamagedSoFar,
    /// Such a frame, or a request that a device expects, has its full length and fails its check.
    Damaged,
    Junk,
}

impl<'a> Scan<'a> {
    pub(super) const UNSURE: Self = Self::Partial { is_sure: false };

    /// The likelier of two ways to read the same bytes; of two frames, the first.
    pub(super) fn or(self, other: Self) -> Self {
        let rank = |scan: &Self| match scan {
            Self::Junk => 0,
            Self::Damaged => 1,
            Self::Partial { is_sure: false } => 2,
            Self::DamagedSoFar => 3,
            Self::Partial { is_sure: true } => 4,
            Self::Frame(_) | Self::FrameSoFar(_) => 5,
        };
        if rank(&other) > rank(&self) {
            other
        } else {
            self
        }
    }

    pub fn frame(self) -> Option<Frame<'a>> {
        match self {
            Self::Frame(frame) | Self::FrameSoFar(frame) => Some(frame),
            _ => None,
        }
    }
}
