//! Faults as `--fault` takes them.

use std::str::FromStr;
use std::time::Duration;

use super::{Fault, WrongId};
use crate::source::{Period, parse_address, parse_unit, suggest};

const MAX_JUNK_BYTES: usize = 65_536;

type Parse = fn(&str) -> Result<Fault, String>;

/// Each fault as it is written, with its default argument, and what it does.
const KINDS: &[(&str, &str, Parse)] = &[
    ("late=1s", "the reply comes this much later", |time| {
        period(time).map(Fault::Late)
    }),
    ("silent", "no reply", |_| Ok(Fault::Silent)),
    ("sleep", "the same: a pack that is asleep", |_| {
        Ok(Fault::Silent)
    }),
    (
        "junk=1",
        "random bytes straight before the reply",
        |bytes| count(bytes).map(Fault::Junk),
    ),
    (
        "idle-junk=1",
        "random bytes 20 ms after the reply",
        |bytes| count(bytes).map(Fault::IdleJunk),
    ),
    ("padding=3", "zeros straight after the reply", |bytes| {
        count(bytes).map(Fault::Padding)
    }),
    ("late-padding=3", "zeros 20 ms after the reply", |bytes| {
        count(bytes).map(Fault::LatePadding)
    }),
    ("echo", "the adapter returns all that it is sent", |_| {
        Ok(Fault::Echo)
    }),
    (
        "fragments=16ms",
        "the reply comes in pieces this far apart",
        |time| period(time).map(Fault::Fragments),
    ),
    ("truncated", "the reply's second half is lost", |_| {
        Ok(Fault::Truncated)
    }),
    ("bad-crc", "one bit of the reply's data is flipped", |_| {
        Ok(Fault::BadCrc)
    }),
    (
        "corrupt-length",
        "one bit of the reply's length is flipped",
        |_| Ok(Fault::CorruptLength),
    ),
    (
        "wrong-length=+1",
        "a well-formed reply of this many registers",
        wrong_length,
    ),
    (
        "wrong-unit",
        "the reply has the next unit's id and other data",
        |_| Ok(Fault::WrongUnit),
    ),
    (
        "wrong-transaction=swapped",
        "the transaction id is `swapped`, `zero` or the `next`",
        wrong_transaction,
    ),
    (
        "long-exception",
        "an exception's Modbus TCP header counts one byte too many",
        |_| Ok(Fault::LongException),
    ),
    (
        "request-length",
        "the reply's Modbus TCP header repeats the request's length",
        |_| Ok(Fault::RequestLength),
    ),
    (
        "swapped-crc",
        "the two bytes of the reply's CRC are swapped",
        |_| Ok(Fault::SwappedCrc),
    ),
    (
        "reply-unit=0x51",
        "the right reply comes from this unit id",
        |unit| parse_unit(unit).map(Fault::ReplyUnit),
    ),
    ("busy", "exception 06", |_| Ok(Fault::Exception(0x06))),
    (
        "gateway",
        "exception 0B: the gateway's device did not answer",
        |_| Ok(Fault::Exception(0x0B)),
    ),
    ("exception=4", "this exception or error code", |code| {
        u8::try_from(parse_address(code)?)
            .map(Fault::Exception)
            .map_err(|_| "a code is at most 255".into())
    }),
    (
        "overlap",
        "exception 0B to a request that comes before the last is answered",
        |_| Ok(Fault::Overlap),
    ),
    (
        "refuse=FROM-TO",
        "exception 02 to a read that touches these addresses or objects",
        refuse,
    ),
    (
        "no-value",
        "every point that has a `missing` marker or is a float says \"no reading\"",
        |_| Ok(Fault::NoValue),
    ),
    (
        "needs-gap=100ms",
        "a request this soon after any reply is ignored",
        |time| period(time).map(Fault::NeedsGap),
    ),
    (
        "unasked-error",
        "an error frame 20 ms after the reply",
        |_| Ok(Fault::UnaskedError),
    ),
    (
        "one-client",
        "a second connection is closed at once",
        |_| Ok(Fault::OneClient),
    ),
    (
        "idle-close=1s",
        "a connection this long idle is closed",
        |time| period(time).map(Fault::IdleClose),
    ),
    ("idle-reset=1s", "the same, with a reset", |time| {
        period(time).map(Fault::IdleReset)
    }),
    (
        "close",
        "the connection is closed instead of a reply",
        |_| Ok(Fault::Close),
    ),
    (
        "deaf=1s",
        "requests this soon after connecting are ignored",
        |time| period(time).map(Fault::Deaf),
    ),
    (
        "half-dead",
        "the connection stays open and never answers again",
        |_| Ok(Fault::HalfDead),
    ),
    (
        "unplug",
        "the pty or the listener is gone while the fault lasts",
        |_| Ok(Fault::Unplug),
    ),
];

fn period(text: &str) -> Result<Duration, String> {
    text.parse().map(|Period(duration)| duration)
}

fn count(text: &str) -> Result<usize, String> {
    match text.parse() {
        Ok(count @ 1..=MAX_JUNK_BYTES) => Ok(count),
        _ => Err(format!("give a number of bytes from 1 to {MAX_JUNK_BYTES}")),
    }
}

fn wrong_length(registers: &str) -> Result<Fault, String> {
    if registers == "+1" {
        return Ok(Fault::WrongLength(None));
    }
    match registers.parse() {
        Ok(count @ 1..=125) => Ok(Fault::WrongLength(Some(count))),
        _ => Err("give `+1`, or 1 to 125 registers".into()),
    }
}

fn wrong_transaction(how: &str) -> Result<Fault, String> {
    let id = match how {
        "swapped" => WrongId::Swapped,
        "zero" => WrongId::Zero,
        "next" => WrongId::Next,
        _ => return Err("give `swapped`, `zero` or `next`".into()),
    };
    Ok(Fault::WrongTransaction(id))
}

fn refuse(range: &str) -> Result<Fault, String> {
    let (from, to) = range.split_once('-').unwrap_or((range, range));
    match (parse_address(from), parse_address(to)) {
        (Ok(from), Ok(to)) if from <= to => Ok(Fault::Refuse(from..=to)),
        _ => Err("give an address or a range, such as refuse=0x110-0x111".into()),
    }
}

fn split(text: &str) -> (&str, Option<&str>) {
    text.split_once('=')
        .map_or((text, None), |(name, argument)| (name, Some(argument)))
}

/// A line for each fault.
pub fn fault_help() -> String {
    KINDS
        .iter()
        .map(|(usage, meaning, _)| format!("  {usage:<26} {meaning}\n"))
        .collect()
}

impl FromStr for Fault {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, argument) = split(text);
        let Some((usage, _, parse)) = KINDS.iter().find(|(usage, ..)| split(usage).0 == name)
        else {
            return Err(format!(
                "unknown fault `{name}`{}",
                suggest(name, KINDS.iter().map(|kind| split(kind.0).0))
            ));
        };
        match (argument, split(usage).1) {
            (Some(_), None) => Err(format!("the fault `{name}` takes no value")),
            (argument, default) => parse(argument.or(default).unwrap_or_default()),
        }
    }
}
