//! The bytes of a table to text. Unlike a map, a table may be in Windows-1251.

use encoding_rs::{Encoding, WINDOWS_1251, WINDOWS_1252};

use super::notes::Notes;
use crate::source::{NotUnicode, decode_unicode};

pub fn decode(
    bytes: &[u8],
    stated: Option<&'static Encoding>,
    notes: &mut Notes,
) -> Result<String, String> {
    let text = match stated {
        Some(encoding) => match encoding.decode(bytes) {
            (text, _, false) => text.into_owned(),
            (_, used, true) => return Err(format!("the file is not valid {}; check --encoding", used.name())),
        },
        None => decode_unicode(bytes).or_else(|NotUnicode { line }| {
            let text = WINDOWS_1251.decode_without_bom_handling(bytes).0;
            // Signs such as ° and µ are the same in both code pages, so there is nothing to decide.
            if text != WINDOWS_1252.decode_without_bom_handling(bytes).0 && !reads_as_russian(&text) {
                return Err(format!(
                    "row {line} is not UTF-8, UTF-16 or Russian in Windows-1251; save the file as UTF-8, or name \
                     its encoding, as in --encoding windows-1252 or --encoding gbk"
                ));
            }
            notes.remark("the file is not Unicode, and is read as Windows-1251 (--encoding changes that)");
            Ok(text.into_owned())
        })?,
    };
    if text.contains('\0') {
        return Err("this is not a text file; save the table as CSV or XLSX".into());
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Text from another code page comes out as words of mixed alphabets or jumbled case.
fn reads_as_russian(text: &str) -> bool {
    let is_russian = |c: char| matches!(c, 'А'..='я' | 'ё' | 'Ё');
    let is_plausible = |word: &str| {
        let is_symbol = word.chars().count() <= 4;
        let one_case =
            word.chars().skip(1).all(char::is_lowercase) || word.chars().all(char::is_uppercase);
        word.chars().all(is_russian) && (one_case || is_symbol)
    };
    let words =
        text.split(|c: char| !c.is_alphabetic() && (c.is_ascii() || "°«»–—№·\u{a0}".contains(c)));
    let (plausible, odd): (Vec<_>, Vec<_>) = words
        .filter(|word| !word.is_ascii())
        .partition(|w| is_plausible(w));
    plausible.len() >= 2 * odd.len()
}
