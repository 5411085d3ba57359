//! Rows that are only the high or the low part of a value: `Energy H`, `Power (low word)`.

use super::words::{fits, is_one_of, words};
use crate::codec::First;

const HIGH: &str = "high higher upper hi h msb msw hsw most alto alta старш* hoch";
const LOW: &str = "low lower lo l lsb lsw least bajo baja младш* niedrig";
const WORD_SIZED: &str = "word words wort 16 16bit 16bits register reg half order слово часть";
const BYTE_SIZED: &str = "byte bytes 8 8bit 8bits байт";
/// Bits 0 to 15 may be all that there is, so they count no more than an `L` does.
const NUMBERED_HALVES: [(&str, &str); 4] = [
    (" 16 31 ", " high word "),
    (" 31 16 ", " high word "),
    (" 0 15 ", " l "),
    (" 15 0 ", " l "),
];
const CHINESE_SIZES: [(&str, Size); 7] = [
    ("字节", Size::Byte),
    ("8位", Size::Byte),
    ("八位", Size::Byte),
    ("8bit", Size::Byte),
    ("16位", Size::Word),
    ("字", Size::Word),
    ("位", Size::Word),
];

/// How surely a text names a part, the least sure first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Size {
    /// A bare "high", which may as well be a limit.
    Unstated,
    /// `H` or `Hi`.
    Letter,
    /// Some makers say this of registers too.
    Byte,
    Word,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Part {
    pub side: First,
    pub size: Size,
}

fn side(word: &str) -> Option<First> {
    [(First::High, HIGH), (First::Low, LOW)]
        .into_iter()
        .find_map(|(side, list)| fits(word, list).then_some(side))
}

fn size(word: &str) -> Option<Size> {
    [(Size::Word, WORD_SIZED), (Size::Byte, BYTE_SIZED)]
        .into_iter()
        .find_map(|(size, list)| is_one_of(word, list).then_some(size))
}

/// With the Chinese terms in English, and `Ppv1H` taken apart.
fn plain_words(text: &str) -> Vec<String> {
    let mut text = text.replace("significant", "").replace("-order", "");
    if !text.is_ascii() {
        for (side, english) in [("高", "high"), ("低", "low")] {
            for (ending, size) in CHINESE_SIZES {
                let size = if size == Size::Byte { "byte" } else { "word" };
                text = text.replace(&format!("{side}{ending}"), &format!(" {english} {size} "));
            }
        }
    }
    if text
        .strip_suffix(['H', 'L'])
        .is_some_and(|rest| rest.ends_with(|c: char| c.is_ascii_digit()))
    {
        text.insert(text.len() - 1, ' ');
    }
    let joined = format!(" {} ", words(&text).join(" "))
        .replace("bits", "bit")
        .replace("bit", " bit ");
    let numbered = format!(
        " {} ",
        joined
            .split_whitespace()
            .filter(|word| *word != "bit")
            .collect::<Vec<_>>()
            .join(" ")
    );
    match NUMBERED_HALVES
        .iter()
        .find(|(bits, _)| joined.contains(" bit ") && numbered.contains(bits))
    {
        Some((bits, half)) => words(&numbered.replace(bits, half)),
        None => words(&text),
    }
}

fn part_at(words: &[String], position: usize) -> Option<Part> {
    let word = words[position].as_str();
    let side = side(word)?;
    let after = &words[position + 1..];
    // "High byte first" is an order.
    if after
        .iter()
        .take(3)
        .any(|word| is_one_of(word, "first 在前 在后"))
    {
        return None;
    }
    let before = position
        .checked_sub(1)
        .map(|before| &words[before])
        .filter(|word| is_one_of(word, "byte word"));
    let size = match after
        .first()
        .and_then(|word| size(word))
        .or(before.and_then(|word| size(word)))
    {
        _ if is_one_of(word, "msw hsw lsw") => Size::Word,
        Some(size) if word.len() > 1 => size,
        _ if !after.is_empty() || position == 0 => return None,
        _ if is_one_of(word, "msb lsb") => Size::Byte,
        _ if word.len() <= 2 => Size::Letter,
        _ => Size::Unstated,
    };
    Some(Part { side, size })
}

/// The parts that a text names.
pub fn parts(text: &str) -> Vec<Part> {
    let words = plain_words(text);
    (0..words.len())
        .filter_map(|position| part_at(&words, position))
        .collect()
}

/// A name without its part, and without a code such as `A3:` before it. Both halves of a value have the same.
pub fn stem(label: &str) -> String {
    let name = label
        .split_once(':')
        .filter(|(code, _)| code.len() <= 4)
        .map_or(label, |(_, name)| name);
    let mut words = plain_words(name);
    if let Some(position) = (0..words.len()).rfind(|&position| part_at(&words, position).is_some())
    {
        let is_measure = |word: &&String| size(word).is_some() || is_one_of(word, "bit bits of");
        let measures = words[position + 1..].iter().take_while(is_measure).count();
        words.drain(position..=position + measures);
    }
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_and_its_stem() {
        for (label, side, size, rest) in [
            ("Charge power H", First::High, Size::Letter, "charge power"),
            ("Ppv1L", First::Low, Size::Letter, "ppv1"),
            ("A3: Power (low word)", First::Low, Size::Word, "power"),
            ("High 16 bits of energy", First::High, Size::Word, "energy"),
            (
                "Energy (High order digital)",
                First::High,
                Size::Word,
                "energy digital",
            ),
            ("Energy.LSB", First::Low, Size::Byte, "energy"),
            (
                "Cell voltage high",
                First::High,
                Size::Unstated,
                "cell voltage",
            ),
            ("Energy (16~31bit)", First::High, Size::Word, "energy"),
            ("Energy, bits 15-0", First::Low, Size::Letter, "energy"),
            ("流量低位", First::Low, Size::Word, "流量"),
        ] {
            assert_eq!(
                (parts(label), stem(label)),
                (vec![Part { side, size }], rest.into()),
                "{label}"
            );
        }
        for label in ["High voltage alarm", "Voltage L1", "High byte first", "H"] {
            assert_eq!(parts(label), [], "{label}");
        }
    }
}
