//! The recording file: a line for each frame. docs/recording.md describes it.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use super::framings;
use crate::codec::{hex, unhex};
use crate::config::ModbusFraming;
use crate::map::{Read, Table};
use crate::protocol::framing::{Expecting, Frame, Framing, Kind};
use crate::protocol::{Request, Seen, Verdict};
use crate::source::{Problem, Source, escape_controls, parse_address};

pub const FORMAT: &str = "cellbus-recording";
const VERSION: u32 = 1;
const LONGEST_TIME: Duration = Duration::from_secs(366 * 86_400);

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
    pub framing: Framing,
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

impl Traffic {
    /// That of its first line in Modbus.
    pub fn modbus_framing(&self) -> Option<ModbusFraming> {
        self.entries.iter().find_map(|entry| match entry.framing {
            Framing::Modbus(framing) => Some(framing),
            _ => None,
        })
    }
}

fn word_for<T: PartialEq>(words: &[(&'static str, T)], value: T) -> &'static str {
    words
        .iter()
        .find(|(_, known)| *known == value)
        .map_or("", |(word, _)| word)
}

fn one_of<T: Copy>(words: &[(&str, T)], word: &str) -> Result<T, String> {
    match words
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(word))
    {
        Some((_, value)) => Ok(*value),
        None => Err(not_one_of(word, words.iter().map(|(known, _)| *known))),
    }
}

fn not_one_of<'a>(word: &str, known: impl Iterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.collect();
    format!("`{}` is not one of {}", shortened(word), known.join(", "))
}

fn shortened(word: &str) -> String {
    word.chars().take(40).collect()
}

/// A bus's name as one word.
pub fn bus_word(name: &str) -> String {
    let mut word = String::new();
    for c in name.chars() {
        if c.is_whitespace() || c.is_control() || "#%".contains(c) {
            for byte in c.to_string().bytes() {
                word += &format!("%{byte:02X}");
            }
        } else {
            word.push(c);
        }
    }
    word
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
    /// `shown` is what is left of the bytes without their secrets.
    pub fn new(seen: &Seen, shown: Option<Vec<u8>>, time: Duration) -> Self {
        Self {
            time,
            framing: seen.framing.clone(),
            verdict: seen.verdict,
            read: seen.read,
            content: shown.map_or(Content::Hidden(seen.bytes.len()), Content::Bytes),
        }
    }

    pub fn line(&self, bus: &str) -> String {
        let read = match self.read {
            Some(read) => format!(
                "{}:0x{:04X}:{}",
                read.table.name(),
                read.address,
                read.count
            ),
            None => "-".into(),
        };
        let content = match &self.content {
            Content::Bytes(bytes) => hex(bytes),
            Content::Hidden(count) => format!("hidden:{count}"),
        };
        let framing = framings::word(&self.framing);
        let verdict = word_for(&VERDICTS, self.verdict);
        format!(
            "{:.4} {} {framing} {verdict} {read} {content}\n",
            self.time.as_secs_f64(),
            bus_word(bus)
        )
    }

    /// Its bytes as one whole frame, if they are.
    pub fn frame(&self) -> Option<Frame<'_>> {
        let Content::Bytes(bytes) = &self.content else {
            return None;
        };
        let expecting = match self.verdict {
            Verdict::Sent | Verdict::Echo | Verdict::Request => Expecting::NOTHING,
            _ => Expecting::ANY_REPLY,
        };
        let frame = self.framing.scan(bytes, expecting).frame()?;
        (frame.length == bytes.len()).then_some(frame)
    }

    fn parse(time: &str, fields: &[&str], known: &framings::Known) -> Result<Self, String> {
        let [framing, verdict, read, content @ ..] = fields else {
            return Err(
                "a line is TIME BUS FRAMING VERDICT READ BYTES, or device BUS UNIT ADDRESSING"
                    .into(),
            );
        };
        let entry = Self {
            time: parse_time(time)?,
            framing: known
                .named(framing)
                .cloned()
                .ok_or_else(|| not_one_of(framing, known.built_in_words()))?,
            verdict: one_of(&VERDICTS, verdict)?,
            read: match *read {
                "-" => None,
                read => Some(parse_read(read)?),
            },
            content: parse_content(&content.concat())
                .ok_or("the bytes are neither pairs of hexadecimal digits nor hidden:COUNT")?,
        };
        entry.check()?;
        Ok(entry)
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
            // Only the map could tell what it answers.
            Kind::Reply if frame.read.is_none() && frame.framing.objects().is_some() => {
                frame.framing.can_fetch(read)
            }
            Kind::Reply if frame.framing.objects().is_some() => frame
                .read
                .is_some_and(|own| (own.table, own.address) == (read.table, read.address)),
            Kind::Reply => {
                let mut request = Request::reading(frame.framing.clone(), frame.unit, read);
                // The line does not say which transaction it was.
                request.key.transaction = frame.key.transaction;
                frame.framing.can_fetch(read) && request.is_answered_by_frame(&frame)
            }
            Kind::Acknowledgement | Kind::Refusal(_) => true,
            Kind::Request => false,
        });
        if fits {
            Ok(())
        } else {
            Err("the frame is not a reply to the read that the line names")
        }
    }
}

fn parse_time(text: &str) -> Result<Duration, String> {
    if let Ok(seconds) = text.parse()
        && let Ok(time) = Duration::try_from_secs_f64(seconds)
        && time <= LONGEST_TIME
    {
        return Ok(time);
    }
    Err(format!(
        "`{}` is not a time in seconds, up to a year",
        shortened(text)
    ))
}

fn parse_content(text: &str) -> Option<Content> {
    if let Some(count) = text.strip_prefix("hidden:") {
        let count: u16 = count.parse().ok()?;
        return Some(Content::Hidden(count.into()));
    }
    let bytes = unhex(text)?;
    (!bytes.is_empty()).then_some(Content::Bytes(bytes))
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
    let address = parse_address(address).map_err(|_| wrong())?;
    let count = count.parse().map_err(|_| wrong())?;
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
    check_version(&first).map_err(|why| problem(number, why))?;
    let mut buses = BTreeMap::<String, Traffic>::new();
    let mut known = framings::Known::built_in();
    for (number, words) in lines {
        take_line(&words, &mut buses, &mut known).map_err(|why| problem(number, why))?;
    }
    buses.retain(|_, traffic| !traffic.entries.is_empty());
    Ok(buses)
}

fn check_version(first_line: &[&str]) -> Result<(), String> {
    match *first_line {
        [FORMAT, version] if version.parse() == Ok(VERSION) => Ok(()),
        [FORMAT, version, ..] if version.parse().is_ok_and(|version: u32| version > VERSION) => {
            Err(format!(
                "this recording has version {version}, and this cellbus reads {VERSION}: upgrade it"
            ))
        }
        _ => Err(format!(
            "not a recording: the first line is not `{FORMAT} {VERSION}`"
        )),
    }
}

/// `words` is not empty.
fn take_line(
    words: &[&str],
    buses: &mut BTreeMap<String, Traffic>,
    known: &mut framings::Known,
) -> Result<(), String> {
    if let [framings::KEYWORD, word, json] = *words {
        return known.describe(word, json);
    }
    let bus = words.get(1).copied().unwrap_or_default();
    let traffic = buses.entry(bus.into()).or_default();
    if let ["device", _, unit, addressing] = *words {
        let unit = unit
            .parse()
            .map_err(|_| format!("`{}` is not a unit id", shortened(unit)))?;
        traffic
            .byte_addressed
            .insert(unit, one_of(&ADDRESSINGS, addressing)?);
        return Ok(());
    }
    let fields = words.get(2..).unwrap_or_default();
    traffic.entries.push(Entry::parse(words[0], fields, known)?);
    Ok(())
}
