//! The many spellings of a value's type.

use std::str::FromStr;

use super::heading::is_one_of;

/// Words that add nothing, as in `uint16_t` and `floating point`.
const FILLERS: &str = "t point precision с знака знаком точкой запятой число";

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Class {
    #[default]
    Integer,
    Float,
    Bcd,
    Bool,
    Text,
}

/// How the bytes of a long value come, where A is the most significant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    Abcd,
    Cdab,
    Badc,
    Dcba,
    /// Makers say this of both CDAB and DCBA.
    Little,
}

impl Order {
    pub fn parse(text: &str) -> Option<Self> {
        let key: String = text
            .to_lowercase()
            .chars()
            .filter(|c| c.is_alphabetic())
            .collect();
        [
            (
                Self::Abcd,
                "abcd ab be big bigendian highfirst highwordfirst msw mswfirst msbfirst hilo highlow",
            ),
            (
                Self::Cdab,
                "cdab lowfirst lowwordfirst lsw lswfirst swap swapped wordswap wordswapped lohi lowhigh",
            ),
            (Self::Badc, "badc ba byteswap byteswapped"),
            (Self::Dcba, "dcba"),
            (Self::Little, "le little littleendian"),
        ]
        .into_iter()
        .find_map(|(order, spellings)| is_one_of(&key, spellings).then_some(order))
    }
}

/// What a spelling says; other columns may say the rest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Kind {
    pub class: Class,
    pub bits: Option<u32>,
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
            .filter(|_| self.count.is_none())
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
        ) || is("enum bitfield bitmap bitmask bits flags mask hex байт слово маска")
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
        } else if is("string str ascii text char utf строка текст") {
            self.class = Class::Text;
        } else if is("bcd") {
            self.class = Class::Bcd;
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
        let tokens = tokens(array.map_or(&lower, |(element, _)| element));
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
        match (kind.class, number) {
            // An `unsigned char` is a small number.
            (Class::Text, _) if kind.signed.is_some() => {
                kind.class = Class::Integer;
                kind.bits = Some(8);
            }
            (Class::Text, _) => kind.count = kind.count.or(number.map(|(bytes, _)| bytes)),
            (Class::Bool, _) => {}
            (Class::Integer, Some((1, Some(1)))) => kind.class = Class::Bool,
            (_, Some((number, measure))) => kind.bits = Some(number * measure.unwrap_or(1)),
            (_, None) => kind.bits = usual_bits,
        }
        kind.bits
            .is_none_or(|bits| matches!(bits, 8 | 16 | 32 | 64))
            .then_some(kind)
    }
}

/// Lower case, with each phrase as one word.
fn normalise(text: &str) -> String {
    text.to_lowercase()
        .replace("754", "")
        .replace("utf-8", "utf")
        .replace("utf8", "utf")
        .replace("double word", "dword")
        .replace("word swap", "swap")
        .replace(" endian", "")
}

/// The size of the measure that follows a number, as in `4 bytes`.
fn bits_in(word: &str) -> Option<u32> {
    if is_one_of(word, "bit bits бит бита битное битный") {
        Some(1)
    } else if is_one_of(word, "byte bytes байт байта") {
        Some(8)
    } else {
        None
    }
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
