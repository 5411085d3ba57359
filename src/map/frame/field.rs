//! One field of a frame's description, checked by itself.

use super::file::FieldFile;
use super::{Checksum, ChecksumKind, Data, DataByte, Field, FieldName, MAX_DATA_BYTES, Number};
use crate::codec::unhex;
use crate::source::{Place, Problem};

const LONGEST_MARK: usize = 64;
const MOST_BITS: u8 = 16;
const MOST_VALUES: usize = 256;
const KINDS: &str =
    "`field`, `mark`, `text`, `bit_mark`, `any`, `dialect`, `padding` and `checksum`";

pub fn compile(file: &FieldFile, place: &Place) -> Result<Field, Problem> {
    let kinds = [
        file.field.is_some(),
        file.mark.is_some(),
        file.text.is_some(),
        file.bit_mark.is_some(),
        file.any.is_some(),
        file.dialect.is_some(),
        file.padding.is_some(),
        file.checksum.is_some(),
    ];
    if kinds.iter().filter(|&&is_given| is_given).count() != 1 {
        return Err(place.problem(format_args!("a field has exactly one of {KINDS}")));
    }
    check_keys(file, place)?;
    if let Some(mark) = &file.mark {
        return Ok(Field::Mark(fixed_bytes(unhex(mark), &place.key("mark"))?));
    }
    if let Some(any) = &file.any {
        return Ok(Field::Any(fixed_bytes(unhex(any), &place.key("any"))?));
    }
    if let Some(mark) = &file.dialect {
        return Ok(Field::Dialect(fixed_bytes(
            unhex(mark),
            &place.key("dialect"),
        )?));
    }
    if let Some(text) = &file.text {
        return text_mark(text, &place.key("text"));
    }
    if let Some(pattern) = &file.bit_mark {
        return bit_mark(pattern, &place.key("bit_mark"));
    }
    match (file.field, file.checksum) {
        (Some(FieldName::Data), _) => data(file, place).map(Field::Data),
        (Some(name), _) => number(name, file, place).map(Field::Number),
        (None, Some(kind)) => checksum(kind, file, place).map(Field::Checksum),
        (None, None) => Ok(Field::Padding(file.padding.unwrap_or(0).into())),
    }
}

/// A key that means nothing for this field would be ignored without a word.
fn check_keys(file: &FieldFile, place: &Place) -> Result<(), Problem> {
    use FieldName::{Address, Broadcast, Code, Command, Length, LengthCheck, Type, WantedLength};
    let allowed: &[&str] = match file.field {
        Some(FieldName::Data) => &["bytes", "send", "may_differ"],
        Some(Broadcast) => &[],
        Some(LengthCheck) => &["bytes", "bits"],
        Some(Code) => &["bytes", "bits", "range", "values"],
        Some(Command | Type) => &["bytes", "bits", "low_first", "range", "values"],
        Some(Address) => &["bytes", "bits", "low_first", "add", "range", "values"],
        Some(Length | WantedLength) => &[
            "bytes",
            "bits",
            "low_first",
            "add",
            "counts_digits",
            "range",
        ],
        None if file.checksum.is_some() => &["bytes", "low_first", "from", "skip"],
        None => &[],
    };
    let keys = [
        ("bytes", file.bytes.is_some()),
        ("bits", file.bits.is_some()),
        ("low_first", file.low_first.is_some()),
        ("add", file.add.is_some()),
        ("counts_digits", file.counts_digits.is_some()),
        ("range", file.range.is_some()),
        ("values", file.values.is_some()),
        ("send", file.send.is_some()),
        ("may_differ", file.may_differ.is_some()),
        ("from", file.from.is_some()),
        ("skip", file.skip.is_some()),
    ];
    for (key, is_given) in keys {
        if is_given && !allowed.contains(&key) {
            return Err(place
                .key(key)
                .problem(format_args!("this field takes no `{key}`")));
        }
    }
    Ok(())
}

fn fixed_bytes(bytes: Option<Vec<u8>>, place: &Place) -> Result<Vec<u8>, Problem> {
    match bytes {
        Some(bytes) if (1..=LONGEST_MARK).contains(&bytes.len()) => Ok(bytes),
        _ => Err(place.problem(format_args!(
            "give 1 to {LONGEST_MARK} bytes as pairs of hexadecimal digits, such as \"DD A5\""
        ))),
    }
}

fn text_mark(text: &str, place: &Place) -> Result<Field, Problem> {
    if !text.is_ascii() || !(1..=LONGEST_MARK).contains(&text.len()) {
        return Err(place.problem(format_args!(
            "a `text` is 1 to {LONGEST_MARK} ASCII characters"
        )));
    }
    Ok(Field::Text(text.into()))
}

fn bit_mark(pattern: &str, place: &Place) -> Result<Field, Problem> {
    let is_pattern = pattern.bytes().all(|bit| b"01x".contains(&bit));
    if !is_pattern || !(1..=MOST_BITS.into()).contains(&pattern.len()) {
        return Err(place.problem(format_args!(
            "a `bit_mark` is 1 to {MOST_BITS} of `0`, `1` and `x`"
        )));
    }
    let mut value = 0;
    let mut mask = 0;
    for bit in pattern.bytes() {
        value = value << 1 | u16::from(bit == b'1');
        mask = mask << 1 | u16::from(bit != b'x');
    }
    let bits = pattern.len() as u8;
    Ok(Field::BitMark { bits, value, mask })
}

fn width(file: &FieldFile, usual: u8, place: &Place) -> Result<u8, Problem> {
    let bits = match (file.bytes, file.bits) {
        (None, None) => usual,
        (Some(bytes @ 1..=2), None) => bytes as u8 * 8,
        (None, Some(bits @ 1..=MOST_BITS)) => bits,
        _ => {
            return Err(place.problem(format_args!(
                "a number has `bytes` from 1 to 2, or `bits` from 1 to {MOST_BITS}"
            )));
        }
    };
    if file.low_first == Some(true) && bits != MOST_BITS {
        return Err(place
            .key("low_first")
            .problem("`low_first` needs `bytes = 2`"));
    }
    Ok(bits)
}

fn number(name: FieldName, file: &FieldFile, place: &Place) -> Result<Number, Problem> {
    let usual_bits = if name == FieldName::Broadcast { 1 } else { 8 };
    let bits = width(file, usual_bits, place)?;
    if name == FieldName::Code && bits > 8 {
        return Err(place.problem("a `code` has at most 8 bits"));
    }
    let most = u16::MAX >> (MOST_BITS - bits);
    let [low, high] = file.range.unwrap_or([0, most]);
    if low > high || high > most {
        return Err(place.key("range").problem(format_args!(
            "`range` is the least and then the most, within 0 to {most}"
        )));
    }
    if let Some(values) = &file.values
        && (!(1..=MOST_VALUES).contains(&values.len()) || values.iter().any(|&value| value > most))
    {
        return Err(place.key("values").problem(format_args!(
            "`values` lists 1 to {MOST_VALUES} numbers from 0 to {most}"
        )));
    }
    Ok(Number {
        name,
        bits,
        low_first: file.low_first == Some(true),
        factor: if file.counts_digits == Some(true) {
            2
        } else {
            1
        },
        add: file.add.unwrap_or(0).into(),
        range: low..=high,
        values: file.values.clone(),
    })
}

fn data(file: &FieldFile, place: &Place) -> Result<Data, Problem> {
    let bytes = file.bytes.map(usize::from);
    if bytes.is_some_and(|bytes| !(1..=MAX_DATA_BYTES).contains(&bytes)) {
        return Err(place
            .key("bytes")
            .problem(format_args!("data has 1 to {MAX_DATA_BYTES} `bytes`")));
    }
    let send = data_to_send(file.send.as_deref().unwrap_or_default(), &place.key("send"))?;
    Ok(Data {
        bytes,
        send,
        may_differ: file.may_differ == Some(true),
    })
}

pub fn data_to_send(text: &str, place: &Place) -> Result<Vec<DataByte>, Problem> {
    let wrong = || {
        place.problem(format_args!(
            "`send` is up to {LONGEST_MARK} bytes in hexadecimal, and the word `address`, such as \"01 address\""
        ))
    };
    let mut bytes = Vec::new();
    for word in text.split_whitespace() {
        if word == "address" {
            bytes.push(DataByte::Address);
        } else {
            bytes.extend(
                unhex(word)
                    .ok_or_else(wrong)?
                    .into_iter()
                    .map(DataByte::Fixed),
            );
        }
    }
    if bytes.len() > LONGEST_MARK {
        return Err(wrong());
    }
    Ok(bytes)
}

fn checksum(kind: ChecksumKind, file: &FieldFile, place: &Place) -> Result<Checksum, Problem> {
    let is_crc = kind == ChecksumKind::Crc16Modbus;
    let bits = width(file, if is_crc { MOST_BITS } else { 8 }, place)?;
    if is_crc && bits != MOST_BITS {
        return Err(place.key("bytes").problem("this CRC has 2 `bytes`"));
    }
    let skip = match file.skip.as_deref() {
        None => None,
        Some(marks) => match *marks.as_bytes() {
            [first, last] if marks.is_ascii() => Some([first, last]),
            _ => {
                let why = "`skip` is two ASCII characters: the first and the last of each run";
                return Err(place.key("skip").problem(why));
            }
        },
    };
    Ok(Checksum {
        kind,
        bits,
        low_first: file.low_first.unwrap_or(is_crc),
        from: file.from.unwrap_or(0).into(),
        skip,
    })
}
