//! One address as a maker writes it.

use crate::map::{Table, resolve_reference};

/// What an address without `0x` or `h` is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Notation {
    /// 1300 is address 1300
    #[value(alias = "dec")]
    Decimal,
    /// 1300 is address 0x1300
    Hex,
    /// 40001 is holding register 0, and 30001 input register 0
    #[value(alias = "40001", alias = "modicon")]
    Reference,
}

/// An address or a range, before its notation is known.
#[derive(Debug, PartialEq)]
pub struct Written {
    /// The digits, without any mark.
    pub first: String,
    pub last: Option<String>,
    marked_hex: bool,
}

impl Written {
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() > 48 {
            return None;
        }
        // "4096 (0x1000)" says it twice, and the marked one is the surer.
        if let Some((outer, inner)) = text.strip_suffix(')').and_then(|rest| rest.split_once('(')) {
            return [inner, outer]
                .iter()
                .filter_map(|part| Self::parse(part.trim()))
                .find(|part| part.marked_hex);
        }
        let range = ["...", "..", "…", "-", "–", "—", "~", " to "]
            .iter()
            .find_map(|dash| text.split_once(dash));
        let (first, last) = range.map_or((text, None), |(first, last)| (first, Some(last)));
        let (first, marked) = digits(first.trim())?;
        match last {
            None => Some(Self {
                first,
                last: None,
                marked_hex: marked,
            }),
            Some(last) => {
                let (last, last_marked) = digits(last.trim())?;
                Some(Self {
                    first,
                    last: Some(last),
                    marked_hex: marked || last_marked,
                })
            }
        }
    }

    pub fn is_marked_hex(&self) -> bool {
        self.marked_hex
    }

    pub fn is_range(&self) -> bool {
        self.last.is_some()
    }

    pub fn number(&self, digits: &str, notation: Notation) -> Option<u32> {
        let is_hex = self.marked_hex || notation == Notation::Hex;
        u32::from_str_radix(digits, if is_hex { 16 } else { 10 }).ok()
    }

    pub fn first(&self, notation: Notation) -> Option<u32> {
        self.number(&self.first, notation)
    }

    pub fn has_letters(&self) -> bool {
        self.first
            .chars()
            .chain(self.last.iter().flat_map(|last| last.chars()))
            .any(|c| c.is_ascii_alphabetic())
    }

    /// The table that it is in, if it is a number such as 40001.
    pub fn referenced_table(&self) -> Option<Table> {
        if self.marked_hex || self.first.len() < 5 {
            return None;
        }
        let number = self.first(Notation::Decimal)?;
        self.reference(number).map(|(table, _)| table)
    }

    pub fn could_be_reference(&self) -> bool {
        self.referenced_table().is_some()
    }

    pub fn reference(&self, number: u32) -> Option<(Table, u16)> {
        if self.first.starts_with('0') {
            return Some((Table::Coil, u16::try_from(number.checked_sub(1)?).ok()?));
        }
        resolve_reference(number, Table::Coil)
    }
}

/// The digits of one address, and whether it is marked as hexadecimal.
fn digits(text: &str) -> Option<(String, bool)> {
    // Russian documents mix in the Cyrillic letters that look the same.
    let latin = |c: char| {
        "авсехн"
            .chars()
            .zip("abcexh".chars())
            .find(|pair| pair.0 == c)
            .map_or(c, |pair| pair.1)
    };
    let has_digit = text.contains(|c: char| c.is_ascii_digit());
    let lower: String = text
        .to_lowercase()
        .chars()
        .map(|c| if has_digit { latin(c) } else { c })
        .collect();
    let prefixed = ["0x", "16#", "&h", "$"]
        .iter()
        .find_map(|prefix| lower.strip_prefix(prefix));
    let marked = prefixed.or_else(|| lower.strip_suffix('h')).map(str::trim);
    let digits = match marked {
        Some(digits) => digits.to_owned(),
        None => without_grouping(&lower),
    };
    // "Face" and "add" are words.
    let is_word =
        !has_digit && (text.len() > 5 || text.trim_end_matches('h').contains(char::is_lowercase));
    let is_valid = (1..=8).contains(&digits.len())
        && digits.chars().all(|c| c.is_ascii_hexdigit())
        && !is_word;
    is_valid.then_some((digits, marked.is_some()))
}

/// An address is whole, so `40,001` can only be grouped, and `16.0` is a spreadsheet's way to write 16.
fn without_grouping(text: &str) -> String {
    match text.split_once([',', '.', ' ', '\'', '’']) {
        Some((head, tail))
            if tail.len() == 3 && (1..=2).contains(&head.len()) && !head.starts_with('0') =>
        {
            [head, tail].concat()
        }
        Some((head, "0" | "00")) if !text.contains(' ') => head.to_owned(),
        _ => text.to_owned(),
    }
}
