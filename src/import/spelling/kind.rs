//! The many spellings of a value's type.

use std::str::FromStr;

use super::number::bits_in;
use super::order::Order;
use super::words::{folded, is_one_of};

/// Words that add nothing, as in `uint16_t` and `floating point`.
const FILLERS: &str = "t point precision с знака знаком точкой запятой число";
/// Phrases and other languages' terms, each with what it means.
const PHRASES: [(&str, &str); 27] = [
    ("754", ""),
    ("utf-8", "utf"),
    ("utf8", "utf"),
    ("double word", "dword"),
    ("word swap", "swap"),
    (" endian", ""),
    ("lw,hw", "cdab"),
    ("hw,lw", "abcd"),
    ("word_r", "word cdab"),
    ("fp32_r", "fp32 cdab"),
    ("rawhex", "hex"),
    ("unit16", "uint16"),
    ("unit32", "uint32"),
    ("half", "float16"),
    ("vorzeichenlos", "unsigned"),
    ("无符号", " unsigned "),
    ("有符号", " signed "),
    ("长整型", " long "),
    ("短整型", " short "),
    ("整型", " int "),
    ("整数", " int "),
    ("单精度", " single "),
    ("浮点数", " float "),
    ("浮点型", " float "),
    ("浮点", " float "),
    ("字符串", " string "),
    ("布尔", " bool "),
];
/// The letters of Python's `struct`, after `>`.
const STRUCT_CODES: [(&str, &str); 10] = [
    ("H", "u16"),
    ("h", "s16"),
    ("I", "u32"),
    ("i", "s32"),
    ("L", "u32"),
    ("l", "s32"),
    ("Q", "u64"),
    ("q", "s64"),
    ("f", "f32"),
    ("d", "f64"),
];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Class {
    #[default]
    Integer,
    Float,
    Bcd,
    Bool,
    Text,
    /// A power of ten for other registers, SunSpec's `sunssf`.
    Exponent,
}

/// What a spelling says; other columns may say the rest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Kind {
    pub class: Class,
    /// Fewer than 8 are a field of a register.
    pub bits: Option<u32>,
    /// The 4 of `bool (bit 4)`.
    pub bit: Option<u32>,
    /// Said outright, as in `uint16`.
    pub signed: Option<bool>,
    /// Implied, as in `int16`, which some tables qualify in another column.
    pub usually_signed: bool,
    /// Values in an array, or bytes in a text.
    pub count: Option<u32>,
    pub order: Option<Order>,
}

impl Kind {
    pub fn bytes(self) -> Option<u32> {
        self.bits
            .map(|bits| bits / 8)
            .filter(|&bytes| bytes > 0 && self.count.is_none())
    }

    pub fn has_words(self) -> bool {
        self.class == Class::Float || self.bits.is_some_and(|bits| bits > 16)
    }

    pub fn is_bool(self) -> bool {
        self.class == Class::Bool
    }

    /// Takes in one word of a spelling. A width that a word only implies goes to `usual_bits`.
    fn apply(&mut self, word: &str, usual_bits: &mut Option<u32>) -> Option<()> {
        let is = |list: &str| is_one_of(word, list);
        let starts = |stems: &[&str]| stems.iter().any(|stem| word.starts_with(stem));
        if is(
            "u un unsigned uint uinteger ui ushort ulong udint ulint usint uchar word dword qword byte без",
        ) || is("enum acc bitfield bitmap bitmask bits flags mask hex байт слово маска")
            || starts(&["беззнак", "битов", "перечисл"])
        {
            self.signed = self.signed.or(Some(false));
        } else if is("s signed sint sword со") || starts(&["знаков"]) {
            self.signed = Some(true);
        } else if is("i int integer short long dint lint") {
            self.usually_signed = true;
        } else if is("f fp float floating real single double lreal ieee")
            || starts(&["веществ", "плавающ"])
        {
            self.class = Class::Float;
        } else if is("bool boolean coil flag флаг") || starts(&["логич", "булев"]) {
            self.class = Class::Bool;
        } else if is("string str ascii text char chr utf строка текст") {
            self.class = Class::Text;
        } else if is("bcd") {
            self.class = Class::Bcd;
        } else if let Some((stem, order)) = with_order(word) {
            self.order = Some(order);
            return self.apply(stem, usual_bits);
        } else if !(is(FILLERS) || starts(&["цел"])) {
            self.order = Some(Order::parse(word)?);
        }
        let implied = [
            (8, "byte uchar байт"),
            (16, "short ushort word sword слово"),
            (32, "long ulong dint udint dword single"),
            (64, "double lreal lint ulint qword"),
        ];
        if let Some((bits, _)) = implied.iter().find(|(_, words)| is(words)) {
            *usual_bits = Some(if word == "long" && *usual_bits == Some(32) {
                64
            } else {
                *bits
            });
        }
        Some(())
    }

    fn parse(text: &str) -> Option<Self> {
        let lower = normalise(text);
        if lower == "sunssf" {
            return Some(Self {
                class: Class::Exponent,
                ..Self::parse("s16")?
            });
        }
        if let Some((kind, bit)) = lower
            .strip_suffix(')')
            .and_then(|rest| rest.split_once("(bit"))
        {
            let bit = Some(bit.trim().parse::<u8>().ok()?.into());
            return Some(Self {
                bit,
                ..Self::parse_words(kind)?
            });
        }
        // In `ASCII (8 × UINT16)` the length is in registers or not, and the addresses must say.
        let as_text =
            || Self::parse_words(lower.split_once('(')?.0).filter(|kind| kind.class == Class::Text);
        Self::parse_words(&lower).or_else(as_text)
    }

    fn parse_words(lower: &str) -> Option<Self> {
        let mut kind = Self::default();
        let mut usual_bits = None;
        let array = lower
            .strip_suffix(']')
            .and_then(|rest| rest.rsplit_once('['));
        if let Some((_, count)) = array {
            match count.trim().parse() {
                Ok(count @ 1..=0xFFFF) => kind.count = Some(count),
                _ => return None,
            }
        }
        let tokens = tokens(array.map_or(lower, |(element, _)| element));
        let says_nothing =
            |token: &String| token.parse::<u16>().is_ok() || is_one_of(token, FILLERS);
        if tokens.iter().all(says_nothing) {
            return None;
        }
        let mut rest = &tokens[..];
        let mut number = None;
        while let [token, tail @ ..] = rest {
            rest = tail;
            if let Ok(value) = token.parse::<u16>() {
                if number.is_some() {
                    return None;
                }
                let measure = tail.first().and_then(|next| bits_in(next));
                if measure.is_some() {
                    rest = &tail[1..];
                }
                number = Some((u32::from(value), measure));
            } else if is_one_of(token, "bit бит") && tokens.len() == 1 {
                kind.class = Class::Bool;
            } else {
                kind.apply(token, &mut usual_bits)?;
            }
        }
        kind.with_size(number, usual_bits)
    }

    /// `number` is the spelling's one number, and the bits in its measure if it names one.
    fn with_size(
        mut self,
        number: Option<(u32, Option<u32>)>,
        usual_bits: Option<u32>,
    ) -> Option<Self> {
        match (self.class, number) {
            // An `unsigned char` is a small number.
            (Class::Text, _) if self.signed.is_some() => {
                self.class = Class::Integer;
                self.bits = Some(8);
            }
            (Class::Text, _) => self.count = self.count.or(number.map(|(length, _)| length)),
            (Class::Bool, _) => {}
            (Class::Integer, Some((1, Some(1)))) => self.class = Class::Bool,
            (Class::Integer, Some((bits @ 2..8, Some(1)))) => {
                return Some(Self {
                    bits: Some(bits),
                    ..self
                });
            }
            (_, Some((number, measure))) => self.bits = Some(number * measure.unwrap_or(1)),
            (_, None) => self.bits = usual_bits,
        }
        self.bits
            .is_none_or(|bits| matches!(bits, 8 | 16 | 32 | 64))
            .then_some(self)
    }
}

/// Lower case, with each phrase as one word.
fn normalise(text: &str) -> String {
    let code = text
        .strip_prefix(['>', '!'])
        .and_then(|code| STRUCT_CODES.iter().find(|(letter, _)| *letter == code));
    let lower = folded(code.map_or(text, |(_, name)| name)).replace(", ", ",");
    PHRASES.iter().fold(lower, |text, (phrase, meaning)| {
        if text.contains(phrase) {
            text.replace(phrase, meaning)
        } else {
            text
        }
    })
}

/// `floatsw` is a `float` with its words swapped.
fn with_order(word: &str) -> Option<(&str, Order)> {
    let stem = ["float", "double", "string"]
        .into_iter()
        .find(|stem| word.starts_with(stem))?;
    Some((stem, Order::parse(&word[stem.len()..])?))
}

/// Runs of letters and runs of digits.
fn tokens(text: &str) -> Vec<String> {
    let mut spaced = String::new();
    for c in text.chars() {
        if spaced.ends_with(|last: char| last.is_ascii_digit() != c.is_ascii_digit()) {
            spaced.push(' ');
        }
        spaced.push(if "_-(),".contains(c) { ' ' } else { c });
    }
    spaced.split_whitespace().map(str::to_owned).collect()
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text)
            .ok_or_else(|| format!("`{text}` is not a type such as u16, int32 or float"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spelling_gives_width_sign_and_order() {
        for (text, class, bits, signed, order) in [
            ("int32sw", Class::Integer, Some(32), None, Some(Order::Cdab)),
            ("floatsw", Class::Float, None, None, Some(Order::Cdab)),
            (
                "U_DWORD (LW,HW)",
                Class::Integer,
                Some(32),
                Some(false),
                Some(Order::Cdab),
            ),
            (
                "S_DWORD_R",
                Class::Integer,
                Some(32),
                Some(true),
                Some(Order::Cdab),
            ),
            (
                "16位无符号整数",
                Class::Integer,
                Some(16),
                Some(false),
                None,
            ),
            (">h", Class::Integer, Some(16), Some(true), None),
            ("4bit", Class::Integer, Some(4), None, None),
            ("sunssf", Class::Exponent, Some(16), Some(true), None),
        ] {
            let kind: Kind = text.parse().unwrap();
            assert_eq!(
                (kind.class, kind.bits, kind.signed, kind.order),
                (class, bits, signed, order),
                "{text}"
            );
        }
        for unknown in [
            "IntParameterInfo",
            "Q15",
            "int24",
            "16",
            "u16 u32",
            "point",
            "SM_WORD",
            "int16/32",
            "0x41",
        ] {
            assert!(unknown.parse::<Kind>().is_err(), "{unknown}");
        }
    }
}
