//! How many registers a row's value takes and how they are read, from its type, length and bits.

mod bits;
mod room;
mod survey;

use super::addressing::Location;
use super::entry::{Layout, is_often_long};
use super::record::Record;
use crate::import::notes::{Fault, Notes, Reason};
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::{Class, Kind};
use crate::import::spelling::remark::Claim;
use crate::import::spelling::words::mentions;
use crate::import::spelling::{number, unit};
use crate::import::tables::Prose;
use crate::map::Table;
use survey::Survey;

const LONGEST_TEXT_BYTES: u32 = 250;

/// What a row's own cells say of its sign.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sign {
    Stated(bool),
    /// `--type` says unsigned, which holds until the row itself shows otherwise.
    UnsignedByFlag,
    Unstated,
}

pub struct LayoutRules {
    /// For rows that give no type.
    flag: Option<Kind>,
    survey: Survey,
    /// So two registers with no type may be a float.
    prose_has_floats: bool,
}

impl LayoutRules {
    pub fn new(
        records: &[Record],
        locations: &[Result<Location, Fault>],
        prose: &[Prose],
        flag: Option<Kind>,
    ) -> Result<Self, String> {
        let located: Vec<(&Record, &Location)> = (records.iter().zip(locations))
            .filter_map(|(record, location)| Some((record, location.as_ref().ok()?)))
            .collect();
        let survey = Survey::of(&located);
        if flag.is_none() && !survey.has_ranges {
            survey::check_default_type(&located)?;
        }
        let prose_has_floats = prose.iter().any(|line| {
            mentions(line.text, "floats floating float32 ieee* 浮点")
                || (mentions(line.text, "float") && line.text.contains("32"))
        });
        Ok(Self {
            flag,
            survey,
            prose_has_floats,
        })
    }

    /// The layout is unsigned so far.
    pub fn of(
        &self,
        record: &Record,
        location: &Location,
        table: Table,
        notes: &mut Notes,
    ) -> Result<(Layout, Sign), Fault> {
        let stated = record.kind()?;
        let bits = bits::of(record, location, stated, self.survey.numbers_bits)?;
        if table.has_bits() {
            return Ok((bits::coil(record, stated, bits, location)?, Sign::Unstated));
        }
        let room = room::of(record, location, stated)?;
        let kind = match stated {
            _ if is_remarked_as_text(record, stated, room) => Kind {
                class: Class::Text,
                ..Kind::default()
            },
            Some(
                kind @ Kind {
                    class: Class::Integer,
                    bits: None,
                    count: None,
                    ..
                },
            ) if lists_cells(record, room) => Kind {
                bits: Some(16),
                ..kind
            },
            Some(kind) => kind,
            None if bits.is_some() => Kind::default(),
            None => self.unstated_kind(record, location, room)?,
        };
        let layout = match (kind.class, bits) {
            (Class::Text, _) => self.text(record, kind, room, notes)?,
            (_, Some(field)) => bits::field(kind, room, field, notes)?,
            (_, None) => self.number(record, location, kind, room, notes)?,
        };
        check_against_remarks(record, layout)?;
        Ok((layout, sign(record, kind, stated.is_some())?))
    }

    fn unstated_kind(
        &self,
        record: &Record,
        location: &Location,
        room: Option<u32>,
    ) -> Result<Kind, Fault> {
        let known_room = room.or(self.survey.has_ranges.then_some(2));
        let fits = |kind: &Kind| {
            let bytes = kind.bytes().or((kind.class == Class::Float).then_some(4));
            bytes
                .zip(known_room)
                .is_none_or(|(bytes, room)| room % bytes == 0)
        };
        let sized = |class, bits| {
            Ok(Kind {
                class,
                bits: Some(bits),
                ..Kind::default()
            })
        };
        let has_sign = record.get(Role::Signed).is_some();
        let is_often_long = is_often_long(unit::base(record.known_unit()));
        let is_remarked_as_long =
            record.claims.contains(&Claim::Bits(32)) && record.parts.is_empty();
        match (self.flag.filter(fits), room) {
            (_, Some(4) | None) if record.claims.contains(&Claim::Float) => sized(Class::Float, 32),
            (_, Some(4))
                if is_remarked_as_long
                    && !self.prose_has_floats
                    && !self.flag.is_some_and(Kind::has_words) =>
            {
                sized(Class::Integer, 32)
            }
            (_, None)
                if is_remarked_as_long && !self.prose_has_floats && location.step == Some(2) =>
            {
                sized(Class::Integer, 32)
            }
            (Some(kind), _) => Ok(kind),
            (None, Some(4)) if is_often_long && !self.prose_has_floats => sized(Class::Integer, 32),
            (None, _) if lists_cells(record, room) => sized(Class::Integer, 16),
            (None, Some(3..)) if !has_sign => Err(Reason::Type
                .because("it is longer than a register and has no type (--type gives one)")),
            (None, None)
                if !has_sign
                    && !self.survey.leaves_type_empty
                    && record.columns.position(Role::Type).is_some() =>
            {
                Err(Reason::Type.because("it has no type (--type gives one)"))
            }
            (None, _) => Ok(Kind::default()),
        }
    }

    fn text(
        &self,
        record: &Record,
        kind: Kind,
        room: Option<u32>,
        notes: &mut Notes,
    ) -> Result<Layout, Fault> {
        let characters = record.claims.iter().find_map(|claim| match claim {
            Claim::Characters(count) => Some(*count),
            _ => None,
        });
        let by_type = kind
            .count
            .map(|count| match self.survey.text_counts_registers {
                Some(true) => count * 2,
                Some(false) => count,
                None => {
                    if room.or(characters).is_none() {
                        notes.remark_on(
                            &record.row.place,
                            "the length of the text is taken as bytes",
                        );
                    }
                    count
                }
            });
        match room.or(characters).or(by_type) {
            Some(bytes @ 1..=LONGEST_TEXT_BYTES) => {
                Ok(Layout::single(Class::Text, bytes.next_multiple_of(2)))
            }
            Some(_) => Err(Reason::Type.because(format_args!(
                "a text must be from 1 to {LONGEST_TEXT_BYTES} bytes long"
            ))),
            None => Err(Reason::Type.because("a text needs a length")),
        }
    }

    fn number(
        &self,
        record: &Record,
        location: &Location,
        kind: Kind,
        room: Option<u32>,
        notes: &mut Notes,
    ) -> Result<Layout, Fault> {
        let bytes = match room::width(kind, room)? {
            Some(bytes) => bytes,
            None => self.assumed_width(record, location, notes)?,
        };
        let copies = room::copies(kind, bytes, room)?;
        if (copies > 1 && (bytes == 1 || kind.is_bool()))
            || (self.survey.counts_bytes && (bytes == 1 || copies > 1))
        {
            return Err(
                Reason::Type.because("it does not say how its values are packed into registers")
            );
        }
        let could_be_one = copies == 2 || (copies == 4 && !lists_cells(record, room));
        if bytes == 2 && could_be_one && kind.count.is_none() {
            return Err(Reason::Type
                .because("its registers could be one long value, or several of 16 bits"));
        }
        Ok(Layout {
            copies,
            ..Layout::single(kind.class, bytes)
        })
    }

    /// One register, unless the next address leaves room for exactly two where two are likely.
    fn assumed_width(
        &self,
        record: &Record,
        location: &Location,
        notes: &mut Notes,
    ) -> Result<u32, Fault> {
        if self.survey.mostly_skips_one && record.parts.is_empty() {
            let why = "it gives no width, and most such rows are two addresses apart (--type i32 or --type i16 \
                gives one)";
            return self
                .flag
                .and_then(Kind::bytes)
                .ok_or_else(|| Reason::Type.because(why));
        }
        let is_likely_long =
            self.survey.often_skips_one || is_often_long(unit::base(record.known_unit()));
        if location.step == Some(2)
            && is_likely_long
            && !self.survey.has_ranges
            && record.parts.is_empty()
        {
            return Err(Reason::Type.because(
                "it gives no width, and the next address leaves room for 32 bits; give \
                it a type such as u16 or u32",
            ));
        }
        if record.get(Role::Type).is_some() {
            notes.remark_on(
                &record.row.place,
                "the type gives no width, so it is one register",
            );
        }
        Ok(2)
    }
}

/// Whether a row of more than two registers has one for each cell or probe.
fn lists_cells(record: &Record, room: Option<u32>) -> bool {
    let is_of_cells = record.texts().any(|text| {
        mentions(
            text,
            "cell* zell* celda* single each every temp* ячеек ячей* элемент* 单体 电芯 温度",
        )
    });
    room.is_some_and(|room| room > 4)
        && is_of_cells
        && !is_often_long(unit::base(record.known_unit()))
}

/// Some tables call every register `uint16`, and say "ASCII" elsewhere.
fn is_remarked_as_text(record: &Record, stated: Option<Kind>, room: Option<u32>) -> bool {
    let has_length = record
        .claims
        .iter()
        .any(|claim| matches!(claim, Claim::Characters(_)));
    let is_long = room.is_some_and(|room| room > 2)
        && stated.is_none_or(|kind| kind.bits.is_some_and(|bits| bits <= 16));
    (is_long && (has_length || record.claims.contains(&Claim::Text)))
        || (has_length && stated.is_none() && room.is_none())
}

fn check_against_remarks(record: &Record, layout: Layout) -> Result<(), Fault> {
    let is_half = record.is_half();
    let differs = |claim: &Claim| match claim {
        Claim::Bits(bits)
            if layout.bytes * layout.copies * 8 < *bits && !is_half && layout.bits.is_none() =>
        {
            Some(format!("{bits} bits"))
        }
        Claim::Float if layout.class != Class::Float => Some("a float".into()),
        Claim::Fields
            if layout.bits.is_none()
                && layout.bytes > 1
                && !is_half
                && record.known_unit().is_some() =>
        {
            Some("single bits".into())
        }
        Claim::Bcd if layout.class != Class::Bcd => Some("BCD".into()),
        _ => None,
    };
    match record
        .claims
        .iter()
        .filter(|_| layout.class != Class::Text)
        .find_map(differs)
    {
        Some(what) => Err(Reason::Contradiction.because(format_args!(
            "a remark speaks of {what}, but its type does not"
        ))),
        None => Ok(()),
    }
}

fn sign(record: &Record, kind: Kind, is_own_type: bool) -> Result<Sign, Fault> {
    let unclear =
        |text| Reason::Type.because(format_args!("`{text}` does not say whether it is signed"));
    let in_column = record
        .get(Role::Signed)
        .map(|text| number::yes_or_no(text).ok_or_else(|| unclear(text)))
        .transpose()?;
    Ok(match (kind.signed, in_column) {
        (Some(by_type), Some(signed)) if is_own_type && by_type != signed => {
            return Err(Reason::Contradiction.because("its type and its sign disagree"));
        }
        (Some(false), None) if !is_own_type => Sign::UnsignedByFlag,
        (_, Some(signed)) | (Some(signed), None) => Sign::Stated(signed),
        (None, None) if kind.usually_signed => Sign::Stated(true),
        (None, None) => Sign::Unstated,
    })
}
