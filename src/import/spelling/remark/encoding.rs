//! Signs, widths and orders in prose.

use super::claim::Claim;
use super::cursor::Cursor;
use crate::codec::First;
use crate::import::spelling::number::bits_in;
use crate::import::spelling::order::Order;
use crate::import::spelling::token::Token;

const SIGNED_WORDS: &str = "signed int16 int32 sint16 sint32 s16 s32 i16 i32 zweierkomplement vorzeichenbehaftet \
                            знаков* 有符号 补码 负数 负值 为负 正负";
const NEGATIVE_WORDS: &str = "negativ* отрицательн*";
/// After these, "negative" is said of the number and not of a pole or a direction of energy.
const AFTER_NEGATIVE: &str = "when while if for on during means is indicates value values number numbers possible \
                              bei wenn werte cuando значени* при";

pub fn claims<'a>(tokens: &[Token<'a>]) -> Vec<Claim<'a>> {
    let start = Cursor::new(tokens);
    let at_each = (0..tokens.len()).map(|position| start.after(position));
    let of = |at| {
        [
            sign(at),
            width(at),
            class(at),
            fields(at),
            marker(at),
            order(at).map(Claim::Order),
            is_other_order(at).then_some(Claim::OtherOrder),
        ]
    };
    at_each.flat_map(of).flatten().collect()
}

fn sign<'a>(at: Cursor) -> Option<Claim<'a>> {
    let next = at.after(1);
    let is_near_bit =
        || next.is("bit magnitude") || at.before().take(4).any(|token| token.is("bit* msb"));
    if at.is("vorzeichenbit 符号位 原码") || (at.is("sign signo signe vorzeichen") && is_near_bit())
    {
        return Some(Claim::Unclear("a sign bit"));
    }
    let is_negative = at.is(NEGATIVE_WORDS)
        && (next.is(AFTER_NEGATIVE)
            || next.is_mark(":=")
            || at.follows(|token| token.is("be is are always go goes or")));
    let is_complement =
        at.is("complement complemento") && !at.before().take(3).any(|token| token.is("one ones"));
    let is_with_sign = at.is("mit con avec со") && next.is("vorzeichen signo signe знаком");
    let starts_range = at.is_mark("-")
        && !at.follows(|token| token.number().is_some() || token.is_mark("-"))
        && next.number().is_some_and(|(_, after)| {
            let (_, dash) = after.unit();
            (dash.is_mark("-~") || dash.is("to bis")) && dash.after(1).signed_number().is_some()
        });
    if starts_range && !at.follows(|token| token.is_word() && !token.is("from range representing"))
    {
        return Some(Claim::GoesBelowZero);
    }
    let is_denied = at.follows(|token| token.is("not no never"));
    ((at.is(SIGNED_WORDS) || is_negative || is_complement || is_with_sign) && !is_denied)
        .then_some(Claim::Signed)
}

fn width<'a>(at: Cursor) -> Option<Claim<'a>> {
    if at.is("int32 uint32 sint32 u32 s32 i32 dword") {
        return Some(Claim::Bits(32));
    }
    let (count, measure) = at
        .number()
        .filter(|(count, _)| count.fract() == 0.0 && (1.0..=250.0).contains(count))?;
    let count = count as u32;
    let measure = measure.after(measure.is_mark("-").into());
    let Token::Word { folded, .. } = measure.token()? else {
        return None;
    };
    match bits_in(folded) {
        _ if measure.is("characters chars zeichen caracteres символов 个字符") => {
            Some(Claim::Characters(count))
        }
        Some(1) if matches!(count, 32 | 64) => Some(Claim::Bits(count)),
        Some(16) if at.starts_clause() && measure.after(1).ends_clause() => {
            Some(Claim::Registers(count))
        }
        _ => None,
    }
}

fn class<'a>(at: Cursor) -> Option<Claim<'a>> {
    // A battery has a float voltage, and a string of cells.
    let is_format = || at.before().take(2).any(|token| token.is("format type bit"));
    if at.is("float32 f32 ieee* 浮点") || (at.is("float") && is_format()) {
        Some(Claim::Float)
    } else if at.is("ascii utf8 字符串") || (at.is("string") && is_format()) {
        Some(Claim::Text)
    } else {
        at.is("bcd").then_some(Claim::Bcd)
    }
}

fn fields<'a>(at: Cursor) -> Option<Claim<'a>> {
    let is_numbered = at.is("bit0 bit7 bit8 bit14 bit15")
        || (at.is("bit bits") && at.after(1).number().is_some());
    let is_width = at
        .before()
        .take(2)
        .any(|token| token.number().is_some() || token.is_mark("/"));
    (is_numbered && !is_width).then_some(Claim::Fields)
}

/// `0xFFFF = no sensor`
fn marker<'a>(at: Cursor) -> Option<Claim<'a>> {
    let raw = match at.token()? {
        Token::Word { folded, .. } => u32::from_str_radix(folded.strip_prefix("0x")?, 16).ok()?,
        token => token.number()? as u32,
    };
    let next = at.after(1);
    let has_meaning =
        (next.is_mark("=:") || next.is("means if when 表示")) && next.after(1).number().is_none();
    let ends_range = at
        .before()
        .nth(1)
        .is_some_and(|token| token.number().is_some())
        && at.follows(|token| token.is_mark("-~"));
    let is_extreme = matches!(
        raw,
        0x7FFF | 0x8000 | 0xFFFF | 0x7FFF_FFFF | 0x8000_0000 | 0xFFFF_FFFF
    );
    (is_extreme && has_meaning && !ends_range).then_some(Claim::Marker(raw))
}

fn order(at: Cursor) -> Option<Order> {
    let next = at.after(1).after(at.after(1).is_mark("-").into());
    let after_mark = at.after(2);
    let is_low_then_high = at.is("l lo low lsw")
        && at.after(1).is_mark("-/")
        && after_mark.is("h hi high msw")
        && after_mark.after(1).ends_clause();
    if is_low_then_high
        || at.is("cdab wordswap* 低字在前 低位在前")
        || (at.is("低") && next.token() == Some(&Token::Number(16.0)) && next.after(1).is("在前"))
        || (at.is("word words registers") && next.is("swap*"))
    {
        return Some(Order::Cdab);
    }
    if at.is("dcba badc littleendian 小端 低字节在前")
        || (at.is("little") && next.is("endian"))
        || (at.is("byte bytes") && next.is("swap*"))
    {
        return Some(Order::Little);
    }
    let first = [
        (First::Low, "low lower least lsw lsb lo"),
        (First::High, "high higher most msw msb hi"),
    ]
    .into_iter()
    .find_map(|(first, list)| at.is(list).then_some(first))?;
    let clause = || {
        next.rest()
            .iter()
            .take(7)
            .take_while(|token| !token.is_mark(",;.") && !token.is("high low"))
    };
    let is_word = at.is("lsw msw")
        || clause()
            .take(2)
            .any(|token| token.is("word register reg") || token.number() == Some(16.0));
    let is_byte = at.is("lsb") || clause().take(2).any(|token| token.is("byte"));
    let comes_first = clause().any(|token| token.is("first zuerst"))
        || (is_word && clause().any(|token| token.is("lower")));
    match first {
        _ if !comes_first => None,
        _ if is_word => Some(Order::of_words(first)),
        First::Low if is_byte => Some(Order::Little),
        _ => None,
    }
}

fn is_other_order(at: Cursor) -> bool {
    let next = at.after(1);
    let ahead = |count: usize, list: &str| {
        next.rest()
            .iter()
            .take(count)
            .take_while(|token| !token.is("low"))
            .any(|token| token.is(list))
    };
    let is_turned = at.is("swapped reversed vertauscht")
        && (at.is_start()
            || at
                .before()
                .take(3)
                .any(|token| token.is("word words register registers order")));
    let is_listed_low_first = at.is("low")
        && at.follows(|token| token.is_mark(":="))
        && next.is_mark(",;")
        && ahead(5, "high")
        && at
            .before()
            .take(3)
            .any(|token| token.is("reg register word"));
    let is_high_last = at.is("high") && next.is("word") && ahead(7, "second last higher");
    is_turned
        || is_listed_low_first
        || is_high_last
        || at.is("先低后高 低前高后")
        || (at.is_start() && at.rest() == [Token::Number(3412.0)])
}
