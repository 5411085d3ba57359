//! The recording file: a line for each frame. docs/recording.md describes it.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use crate::codec::{hex, unhex};
use crate::map::{Read, Table};
use crate::protocol::Verdict;
use crate::protocol::wire::{Dialect, Frame, Kind, ReplyKey, Scan, pdu};
use crate::source::{Problem, Source, escape_controls, parse_address};

pub const FORMAT: &str = "cellbus-recording";
const VERSION: u32 = 1;
const LONGEST_TIME: Duration = Duration::from_secs(366 * 86_400);

const DIALECTS: [(&str, Dialect); 4] = [
    ("rtu", Dialect::Rtu),
    ("ascii", Dialect::Ascii),
    ("tcp", Dialect::Tcp),
    ("ea", Dialect::Ea),
];
const VERDICTS: [(&str, Verdict); 9] = [
    ("sent", Verdict::Sent),
    ("accepted", Verdict::Accepted),
    ("echo", Verdict::Echo),
    ("junk", Verdict::Junk),
    ("damaged", Verdict::Damaged),
    ("late", Verdict::Late),
    ("foreign", Verdict::Foreign),
    ("request", Verdict::Request),
    ("ambiguous", Verdict::Ambiguous),
];
const TABLES: [(&str, Table); 5] = [
    ("coil", Table::Coil),
    ("discrete", Table::Discrete),
    ("holding", Table::Holding),
    ("input", Table::Input),
    ("object", Table::Object),
];
const ADDRESSINGS: [(&str, bool); 2] = [("register", false), ("byte", true)];

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Content {
    Bytes(Vec<u8>),
    /// Only their number was kept.
    Hidden(usize),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    pub time: Duration,
    pub dialect: Dialect,
    pub verdict: Verdict,
    pub read: Option<Read>,
    pub content: Content,
}

/// What was recorded on one bus.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// By unit, where it is known.
    pub byte_addressed: BTreeMap<u8, bool>,
    pub entries: Vec<Entry>,
}

fn word_for<T: PartialEq>(words: &[(&'static str, T)], value: T) -> &'static str {
    words
        .iter()
        .find(|(_, known)| *known == value)
        .map_or("", |(word, _)| word)
}

fn one_of<T: Copy>(words: &[(&str, T)], word: &str) -> Result<T, String> {
    words
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(word))
        .map(|(_, value)| *value)
        .ok_or_else(|| {
            let known: Vec<_> = words.iter().map(|(known, _)| *known).collect();
            format!("`{}` is not one of {}", shortened(word), known.join(", "))
        })
}

fn shortened(word: &str) -> String {
    word.chars().take(40).collect()
}

/// A bus's name as one word.
pub fn bus_word(name: &str) -> String {
    let escape = |c: char| match c.is_whitespace() || c.is_control() || "#%".contains(c) {
        true => c
            .to_string()
            .bytes()
            .map(|byte| format!("%{byte:02X}"))
            .collect(),
        false => c.to_string(),
    };
    name.chars().map(escape).collect()
}

pub fn head(started: Timestamp) -> String {
    format!(
        "{FORMAT} {VERSION}\n# Started {started:.3} by cellbus {}\n",
        env!("CARGO_PKG_VERSION")
    )
}

pub fn device_line(bus: &str, unit: u8, byte_addressed: bool, remark: &str) -> String {
    let addressing = word_for(&ADDRESSINGS, byte_addressed);
    format!(
        "device {} {unit} {addressing} # {}\n",
        bus_word(bus),
        escape_controls(remark)
    )
}

impl Entry {
    pub fn line(&self, bus: &str) -> String {
        let read = self.read.map_or(
            "-".into(),
            |Read {
                 table,
                 address,
                 count,
             }| { format!("{}:0x{address:04X}:{count}", table.name()) },
        );
        let content = match &self.content {
            Content::Bytes(bytes) => hex(bytes),
            Content::Hidden(count) => format!("hidden:{count}"),
        };
        let (dialect, verdict) = (
            word_for(&DIALECTS, self.dialect),
            word_for(&VERDICTS, self.verdict),
        );
        format!(
            "{:.4} {} {dialect} {verdict} {read} {content}\n",
            self.time.as_secs_f64(),
            bus_word(bus)
        )
    }

    /// Its bytes as one whole frame, if they are.
    pub fn frame(&self) -> Option<Frame<'_>> {
        let Content::Bytes(bytes) = &self.content else {
            return None;
        };
        let is_reply = !matches!(
            self.verdict,
            Verdict::Sent | Verdict::Echo | Verdict::Request
        );
        match self.dialect.scan(bytes, &|_, _| is_reply) {
            Scan::Frame(frame) if frame.length == bytes.len() => Some(frame),
            _ => None,
        }
    }

    fn parse(time: &str, fields: &[&str]) -> Result<Self, String> {
        let [dialect, verdict, read, content @ ..] = fields else {
            return Err(
                "a line is TIME BUS FRAMING VERDICT READ BYTES, or device BUS UNIT ADDRESSING"
                    .into(),
            );
        };
        let seconds = time
            .parse()
            .ok()
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let content = content.concat();
        let content = match content.strip_prefix("hidden:") {
            Some(count) => count
                .parse::<u16>()
                .ok()
                .map(|count| Content::Hidden(count.into())),
            None => unhex(&content)
                .filter(|bytes| !bytes.is_empty())
                .map(Content::Bytes),
        };
        let entry = Self {
            time: (seconds.filter(|&time| time <= LONGEST_TIME)).ok_or_else(|| {
                format!(
                    "`{}` is not a time in seconds, up to a year",
                    shortened(time)
                )
            })?,
            dialect: one_of(&DIALECTS, dialect)?,
            verdict: one_of(&VERDICTS, verdict)?,
            read: (*read != "-").then(|| parse_read(read)).transpose()?,
            content: content
                .ok_or("the bytes are neither pairs of hexadecimal digits nor hidden:COUNT")?,
        };
        entry.check().map(|()| entry).map_err(String::from)
    }

    /// What a replay will serve must be a sound frame, and of the read that the line names.
    fn check(&self) -> Result<(), &'static str> {
        if self.verdict != Verdict::Accepted || matches!(self.content, Content::Hidden(_)) {
            return Ok(());
        }
        let frame = self
            .frame()
            .ok_or("the frame is cut short or fails its CRC or checksum")?;
        let fits = self.read.is_none_or(|read| match frame.kind {
            Kind::JkBlock(block) => block.read() == read,
            Kind::Reply if self.dialect == Dialect::Ea => {
                read.table == Table::Object && frame.shape == ReplyKey::new(0, read.address)
            }
            Kind::Reply if frame.shape.function <= 4 => {
                read.table.function() == Some(frame.shape.function)
                    && pdu::reply_data(read, &frame.payload).is_some()
            }
            Kind::Reply | Kind::Refusal(_) => true,
            Kind::Request => false,
        });
        if fits {
            Ok(())
        } else {
            Err("the frame is not a reply to the read that the line names")
        }
    }
}

fn parse_read(text: &str) -> Result<Read, String> {
    let wrong = || {
        format!(
            "`{}` is not a read such as holding:0x1000:18, or -",
            shortened(text)
        )
    };
    let [table, address, count] = text.split(':').collect::<Vec<_>>()[..] else {
        return Err(wrong());
    };
    let (address, count) = parse_address(address)
        .ok()
        .zip(count.parse().ok())
        .ok_or_else(wrong)?;
    Ok(Read {
        table: one_of(&TABLES, table)?,
        address,
        count,
    })
}

/// The traffic of each bus, by its [`bus_word`].
pub fn parse(source: &Source) -> Result<BTreeMap<String, Traffic>, Problem> {
    let lines = source.text.lines().map(|line| {
        line.split('#')
            .next()
            .unwrap_or_default()
            .split_whitespace()
    });
    let mut lines = (1..)
        .zip(lines.map(Vec::from_iter))
        .filter(|(_, words)| !words.is_empty());
    let problem =
        |number: usize, why: String| Problem::new(format_args!("{}:{number}: {why}", source.name));
    let (number, first) = lines.next().unwrap_or((1, Vec::new()));
    match first[..] {
        [FORMAT, version] if version.parse() == Ok(VERSION) => {}
        [FORMAT, version, ..] if version.parse().is_ok_and(|version: u32| version > VERSION) => {
            let why = format!(
                "this recording has version {version}, and this cellbus reads {VERSION}: upgrade it"
            );
            return Err(problem(number, why));
        }
        _ => {
            return Err(problem(
                number,
                format!("not a recording: the first line is not `{FORMAT} {VERSION}`"),
            ));
        }
    }
    let mut buses = BTreeMap::<String, Traffic>::new();
    for (number, words) in lines {
        let traffic = buses
            .entry(words.get(1).copied().unwrap_or_default().into())
            .or_default();
        let mut take = || match words[..] {
            ["device", _, unit, addressing] => {
                let unit = unit
                    .parse()
                    .map_err(|_| format!("`{}` is not a unit id", shortened(unit)))?;
                traffic
                    .byte_addressed
                    .insert(unit, one_of(&ADDRESSINGS, addressing)?);
                Ok(())
            }
            _ => Entry::parse(words[0], words.get(2..).unwrap_or_default())
                .map(|entry| traffic.entries.push(entry)),
        };
        take().map_err(|why| problem(number, why))?;
    }
    buses.retain(|_, traffic| !traffic.entries.is_empty());
    Ok(buses)
}
