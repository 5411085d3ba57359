//! Text that is not Unicode.

use encoding_rs::Encoding;

pub fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or(
        "unknown encoding; some are utf-8, windows-1251, windows-1252, koi8-r, cp866 and gbk",
    )
}

/// Text from another code page comes out as words of mixed alphabets or jumbled case.
pub fn reads_as_russian(text: &str) -> bool {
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
