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

/// An address, a range or a list, before its notation is known.
#[derive(Debug, Clone, PartialEq)]
pub struct Written {
    /// The digits, without any mark.
    pub first: String,
    last: Option<String>,
    /// How many addresses it lists, as `41, 42` does.
    listed: Option<u32>,
    /// The 12 of `6.b12`.
    pub bit: Option<u32>,
    marked_hex: bool,
    /// The table that the reference of `40001 (0)` names.
    pub table: Option<Table>,
}

impl Written {
    pub fn parse(text: &str) -> Option<Self> {
        // A star leads to a footnote.
        let text = text.trim_end_matches(['*', ' ']);
        if text.len() > 120 {
            return None;
        }
        Self::list(text)
            .or_else(|| Self::twice(text))
            .or_else(|| Self::with_bit(text))
            .or_else(|| Self::range(text))
            .or_else(|| Self::single(text))
    }

    fn single(text: &str) -> Option<Self> {
        let (first, marked_hex) = digits(text.trim())?;
        Some(Self {
            first,
            last: None,
            listed: None,
            bit: None,
            marked_hex,
            table: None,
        })
    }

    fn range(text: &str) -> Option<Self> {
        let dashes = ["...", "..", "…", "--", "-", "–", "—", "~", " to "];
        let (first, last) = dashes.iter().find_map(|dash| text.split_once(dash))?;
        Self::single(first)?.up_to(Self::single(last)?)
    }

    fn up_to(self, last: Self) -> Option<Self> {
        // `0x3116-25` leaves out the digits that stay the same.
        let same = self
            .first
            .get(..self.first.len().saturating_sub(last.first.len()))?;
        let same = if last.marked_hex { "" } else { same };
        let marked_hex = self.marked_hex || last.marked_hex;
        Some(Self {
            last: Some(format!("{same}{}", last.first)),
            marked_hex,
            ..self
        })
    }

    /// `41, 42` or `43 44`. Only neighbours count, so `40,001` is one number.
    fn list(text: &str) -> Option<Self> {
        let text = text.replace(" (", "(");
        let parts = text
            .split([',', ' ', '/', '+', '&', ';'])
            .filter(|part| !part.is_empty());
        let mut items: Vec<Self> = parts
            .map(|part| Self::twice(part).or_else(|| Self::single(part)))
            .collect::<Option<_>>()?;
        // `0x3102/03` leaves out the digits that stay the same.
        if let [first, second] = &mut items[..]
            && first.marked_hex
            && !second.marked_hex
        {
            *second = Self {
                first: first.clone().up_to(second.clone())?.last?,
                ..first.clone()
            };
        }
        let [first, .., last] = &items[..] else {
            return None;
        };
        let follow_in = |notation| {
            items.windows(2).all(|pair| {
                let (before, after) = (pair[0].first(notation), pair[1].first(notation));
                after.is_some() && before.and_then(|before| before.checked_add(1)) == after
            })
        };
        (follow_in(Notation::Decimal) || follow_in(Notation::Hex)).then(|| Self {
            last: Some(last.first.clone()),
            listed: Some(items.len() as u32),
            ..first.clone()
        })
    }

    /// `4096 (0x1000)` or `40001 (0)`, where the two agree.
    fn twice(text: &str) -> Option<Self> {
        let (outer, inner) = text.strip_suffix(')')?.split_once('(')?;
        let read = |text| Self::range(text).or_else(|| Self::single(text));
        let (outer, inner) = (read(outer)?, read(inner)?);
        [(&outer, &inner), (&inner, &outer)]
            .into_iter()
            .find_map(|(other, wire)| {
                let (number, address) = (
                    other.first(Notation::Decimal)?,
                    wire.first(Notation::Decimal)?,
                );
                match other.referenced_table().and(other.reference(number)) {
                    Some((table, counted)) if u32::from(counted) == address => Some(Self {
                        table: Some(table),
                        ..wire.clone()
                    }),
                    _ => (wire.marked_hex && number == address).then(|| wire.clone()),
                }
            })
    }

    fn with_bit(text: &str) -> Option<Self> {
        let lower = text.to_lowercase();
        let (address, bit) = [".bit", " bit", ".b"]
            .iter()
            .find_map(|mark| lower.split_once(mark))?;
        let bit = Some(bit.trim().parse::<u8>().ok()?.into());
        Some(Self {
            bit,
            ..Self::single(address)?
        })
    }

    /// How many addresses it covers, if it says; an error if it runs backwards or skips some.
    pub fn span(&self, notation: Notation) -> Result<Option<u32>, ()> {
        let Some(last) = &self.last else {
            return Ok(None);
        };
        let between = self
            .number(last, notation)
            .zip(self.first(notation))
            .and_then(|(last, first)| last.checked_sub(first));
        let span = between
            .filter(|&between| between <= 0xFFFF)
            .map(|between| between + 1);
        span.filter(|&span| self.listed.is_none_or(|listed| listed == span))
            .map(Some)
            .ok_or(())
    }

    pub fn is_marked_hex(&self) -> bool {
        self.marked_hex
    }

    pub fn is_range(&self) -> bool {
        self.last.is_some()
    }

    fn number(&self, digits: &str, notation: Notation) -> Option<u32> {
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
        if self.marked_hex || self.table.is_some() || self.first.len() < 5 {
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
    let prefixed = ["0x", "16#", "&h", "$", "x"]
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
            if tail.len() == 3
                && (1..=2).contains(&head.len())
                && !head.starts_with('0')
                && tail.chars().all(|c| c.is_ascii_digit()) =>
        {
            [head, tail].concat()
        }
        Some((head, "0" | "00")) if !text.contains(' ') => head.to_owned(),
        _ => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_with_its_span_and_bit() {
        for (text, expected) in [
            ("41,42", Some((41, Some(2), None))),
            ("43 44 45", Some((43, Some(3), None))),
            ("0x3102/03", Some((0x3102, Some(2), None))),
            ("40,001", Some((40_001, None, None))),
            ("0x3116-25", Some((0x3116, Some(16), None))),
            ("6.b12", Some((6, None, Some(12)))),
            ("4096 (0x1000)", Some((0x1000, None, None))),
            ("31001 (1000) 31002 (1001)", Some((1000, Some(2), None))),
            ("4097 (0x1000)", None),
            ("0x47+0x46", None),
            ("41,43", None),
            ("9,a", None),
            ("20-10", None),
        ] {
            let read = |written: Written| {
                let decimal = Notation::Decimal;
                Some((
                    written.first(decimal)?,
                    written.span(decimal).ok()?,
                    written.bit,
                ))
            };
            assert_eq!(Written::parse(text).and_then(read), expected, "{text}");
        }
    }
}
