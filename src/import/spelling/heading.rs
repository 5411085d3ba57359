//! What the heading of a column suggests that it holds.

use std::str::FromStr;

use super::address::{Notation, Written};
pub use super::heading_words::Role;
use super::heading_words::{HEADINGS, QUALIFIERS};
use super::words::{fits, is_one_of, mentions, words};
use crate::source::suggest;

/// "Slave address" is not a register's.
const OTHER_ADDRESSES: &str =
    "slave device unit station module node bms can i2c mac ip end last link устройства конечный";
/// One of these words gives a longer heading its role, as in "dbus-unit".
const TELLING_WORDS: [(Role, &str); 9] = [
    (
        Role::Address,
        "address addr адрес *adresse direccion 寄存器地址",
    ),
    (Role::Divisor, "divisor divider"),
    (Role::Scale, "scale scaling multiplier множитель"),
    (Role::Unit, "unit units einheit"),
    (Role::Type, "datatype datentyp datenformat"),
    (Role::Access, "access zugriff"),
    (Role::Range, "range"),
    (Role::Name, "name наименование название имя"),
    (Role::Description, "description desc описание definition"),
];
/// The rank of a heading that is known only by one word.
const BY_ONE_WORD: usize = 100;

impl Role {
    pub const SCALING: [Self; 5] = [
        Self::Scale,
        Self::Resolution,
        Self::Divisor,
        Self::Exponent,
        Self::Decimals,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Reference => "table",
            Self::OtherName => "other name",
            Self::Inverted => "inverted",
            role => HEADINGS
                .iter()
                .find(|(known, ..)| *known == role)
                .map_or("", |(_, name, _)| name),
        }
    }
}

/// One `--column ROLE=HEADING`.
#[derive(Debug, Clone)]
pub struct ColumnChoice {
    pub role: Role,
    /// A heading, or a column's number from 1.
    pub column: String,
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, column) = text
            .split_once('=')
            .filter(|(_, column)| !column.trim().is_empty())
            .ok_or("write ROLE=HEADING, as in scale=Gain")?;
        let named = || HEADINGS.iter().filter(|(_, name, _)| !name.is_empty());
        match named().find(|(_, name, _)| name.eq_ignore_ascii_case(role.trim())) {
            Some(&(role, ..)) => Ok(Self {
                role,
                column: column.trim().to_owned(),
            }),
            None => Err(format!(
                "unknown role `{role}`{}",
                suggest(role, named().map(|(_, name, _)| *name))
            )),
        }
    }
}

impl ColumnChoice {
    pub fn number(&self) -> Option<usize> {
        self.column.parse::<usize>().ok()?.checked_sub(1)
    }

    pub fn names(&self, heading: &str) -> bool {
        self.number().is_none() && heading.to_lowercase() == self.column.to_lowercase()
    }
}

fn exact(key: &str) -> Option<(Role, usize)> {
    HEADINGS.iter().find_map(|(role, _, known)| {
        Some((*role, known.split(' ').position(|known| known == key)?))
    })
}

fn key_words(text: &str) -> Vec<String> {
    let mut words = words(text);
    words.retain(|word| !is_one_of(word, QUALIFIERS));
    words
}

fn by_one_word(words: &[String]) -> Option<(Role, usize)> {
    let has = |list: &str| words.iter().any(|word| fits(word, list));
    let (role, _) = TELLING_WORDS.iter().find(|(_, list)| has(list))?;
    let is_other = *role == Role::Address && has(OTHER_ADDRESSES);
    (words.len() <= 3 && !is_other).then_some((*role, BY_ONE_WORD))
}

/// The role that a heading suggests, and its rank among that role's headings: lower is likelier.
pub fn role_of(heading: &str) -> Option<(Role, usize)> {
    if heading.is_empty() || heading.len() > 120 {
        return None;
    }
    let all = key_words(heading);
    let head = key_words(
        heading
            .split(['(', '[', ',', '/'])
            .next()
            .unwrap_or(heading),
    );
    let bare_radix = || {
        (all.is_empty() && notation_of(heading).is_some())
            .then_some((Role::Address, 2 * BY_ONE_WORD))
    };
    let first_in_chinese = || {
        exact(
            all.first()
                .filter(|word| word.starts_with(super::words::is_chinese))?,
        )
    };
    let found = exact(&words(heading).concat())
        .or_else(|| exact(&all.concat()))
        .or_else(|| exact(&head.concat()))
        .or_else(first_in_chinese)
        .or_else(|| by_one_word(&all))
        .or_else(bare_radix)?;
    match found {
        (Role::Size, rank) if mentions(heading, "byte bytes байт байтах 字节") => {
            Some((Role::Bytes, rank))
        }
        (Role::Size, rank)
            if mentions(
                heading,
                "registers regs words word регистров регистрах слов",
            ) =>
        {
            Some((Role::Registers, rank))
        }
        found => Some(found),
    }
}

/// What a heading such as "Address (hex)" says of the numbers under it.
pub fn notation_of(heading: &str) -> Option<Notation> {
    let marked = ["0x", "(h)"]
        .iter()
        .any(|mark| heading.to_lowercase().contains(mark));
    let is_hex = marked || mentions(heading, "hex* шест* 十六进制");
    match (is_hex, mentions(heading, "dec* dez* дес* 十进制")) {
        (true, false) => Some(Notation::Hex),
        (false, true) => Some(Notation::Decimal),
        _ => None,
    }
}

/// Whether a row of several cells has no address among them, as no header does.
pub fn could_be_header(cells: &[String]) -> bool {
    let is_address = |cell: &String| {
        cell.starts_with(|c: char| c.is_ascii_digit()) && Written::parse(cell).is_some()
    };
    cells.iter().filter(|cell| !cell.is_empty()).count() > 1 && !cells.iter().any(is_address)
}

/// The roles that a row's cells would have as headings.
pub fn roles_in(cells: &[String], choices: &[ColumnChoice]) -> Vec<Role> {
    if !could_be_header(cells) {
        return Vec::new();
    }
    let role = |cell: &String| {
        let chosen = choices.iter().find(|choice| choice.names(cell));
        chosen
            .map(|choice| choice.role)
            .or_else(|| Some(role_of(cell)?.0))
    };
    cells.iter().filter_map(role).collect()
}

/// How many headings a row has if it can be the header of a register table, or else 0.
pub fn strength(cells: &[String], choices: &[ColumnChoice]) -> usize {
    let roles = roles_in(cells, choices);
    let is_place = |role: &Role| matches!(role, Role::Address | Role::Offset | Role::Registers);
    let has_more = roles
        .iter()
        .any(|role| !is_place(role) && !matches!(role, Role::Ignore | Role::End));
    if roles.iter().any(is_place) && has_more {
        roles.len()
    } else {
        0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headings_in_several_languages() {
        for (role, headings) in [
            (
                Some(Role::Address),
                "Modbus address (dec);Dirección;Registeradresse SMA;寄存器地址[从0开始];_address",
            ),
            (Some(Role::Unit), "dbus-unit;Einheit;Ед. изм."),
            (Some(Role::Registers), "Length (words)"),
            (Some(Role::Device), "Slave address;unit_id"),
            (None, "Module address;linkAddress;Colour"),
        ] {
            for heading in headings.split(';') {
                assert_eq!(role_of(heading).map(|(role, _)| role), role, "{heading}");
            }
        }
    }

    #[test]
    fn no_heading_has_two_roles() {
        for (role, _, headings) in HEADINGS {
            for heading in headings.split(' ') {
                assert_eq!(exact(heading).unwrap().0, *role, "{heading}");
            }
        }
    }
}
