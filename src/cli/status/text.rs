//! Text measured in a terminal's columns, of which a Chinese character takes two.

use unicode_width::UnicodeWidthChar;

const CUT: &str = "...";
/// A line must hold any one character, or wrapping would never end.
const WIDEST_CHARACTER: usize = 3;

pub fn width(text: &str) -> usize {
    text.chars().filter_map(char::width).sum()
}

/// As many characters as fit.
fn fitting(characters: impl Iterator<Item = char>, columns: usize) -> impl Iterator<Item = char> {
    let mut used = 0;
    characters.take_while(move |c| {
        used += c.width().unwrap_or(0);
        used <= columns
    })
}

/// Cuts out the middle, since the names of a rack's packs differ at the end.
pub fn shorten_name(name: &str, columns: usize) -> String {
    if width(name) <= columns {
        return name.into();
    }
    let kept = columns.saturating_sub(CUT.len());
    let start: String = fitting(name.chars(), kept / 2).collect();
    let end: Vec<_> = fitting(name.chars().rev(), kept - kept / 2).collect();
    start + CUT + &end.iter().rev().collect::<String>()
}

/// Cuts between words, so that no number loses a digit.
pub fn shorten(text: &str, columns: usize) -> String {
    if width(text) <= columns {
        return text.into();
    }
    let room = columns.saturating_sub(CUT.len());
    let start: String = fitting(text.chars(), room).collect();
    let words = start.rsplit_once(' ').map_or("", |(words, _)| words);
    format!("{words} {CUT}")
}

/// Breaks between words, and within one only if it is longer than a line.
pub fn wrap(text: &str, columns: usize) -> Vec<&str> {
    let mut lines = Vec::new();
    let mut rest = text;
    while !rest.is_empty() {
        let end = fitting(rest.chars(), columns.max(WIDEST_CHARACTER))
            .map(char::len_utf8)
            .sum();
        let end = match rest[..end].rfind(' ') {
            Some(blank) if end < rest.len() && !rest[end..].starts_with(' ') => blank + 1,
            _ => end,
        };
        lines.push(rest[..end].trim_end());
        rest = rest[end..].trim_start();
    }
    lines
}
