//! A cell's text without what its format, or a converter from PDF, has added.

const MAX_CELL_CHARS: usize = 1000;
/// Each with what it leaves behind. A raised number is a power or a footnote, and must not join the digits before it.
const TAGS: [(&str, &str); 12] = [
    ("br", " "),
    ("p", " "),
    ("li", " "),
    ("ul", " "),
    ("sup", "^"),
    ("sub", ""),
    ("b", ""),
    ("i", ""),
    ("em", ""),
    ("strong", ""),
    ("code", ""),
    ("span", ""),
];
const ENTITIES: [(&str, char); 16] = [
    ("nbsp", ' '),
    ("ensp", ' '),
    ("emsp", ' '),
    ("thinsp", ' '),
    ("amp", '&'),
    ("lt", '<'),
    ("gt", '>'),
    ("quot", '"'),
    ("apos", '\''),
    ("deg", '°'),
    ("micro", 'µ'),
    ("Omega", 'Ω'),
    ("times", '×'),
    ("plusmn", '±'),
    ("minus", '-'),
    ("ndash", '-'),
];

/// Replaces each piece from `open` to `close` for which `meaning` has a text.
fn replace_between(
    text: &str,
    open: char,
    close: char,
    meaning: fn(&str) -> Option<String>,
) -> String {
    let mut pieces = text.split(open);
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece
            .split_once(close)
            .and_then(|(inside, rest)| Some((meaning(inside)?, rest)))
        {
            Some((meant, rest)) => plain.extend([&meant, rest]),
            None => plain.extend([&open.to_string(), piece]),
        }
    }
    plain
}

fn without_tags(text: &str) -> String {
    replace_between(text, '<', '>', |tag| {
        let name = tag.trim_start_matches('/').split([' ', '/']).next()?;
        let (_, left) = TAGS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        Some(
            if tag.starts_with('/') && *left == "^" {
                ""
            } else {
                left
            }
            .into(),
        )
    })
}

fn without_entities(text: &str) -> String {
    replace_between(text, '&', ';', |name| {
        let code = match name.strip_prefix('#') {
            Some(number) => match number.strip_prefix(['x', 'X']) {
                Some(hex) => u32::from_str_radix(hex, 16).ok()?,
                None => number.parse().ok()?,
            },
            None => ENTITIES.iter().find(|(known, _)| *known == name)?.1.into(),
        };
        Some(char::from_u32(code)?.into())
    })
}

/// Without emphasis, escapes and the targets of links.
pub fn without_markdown(cell: &str) -> String {
    let mut plain = cell.replace("**", "").replace('`', "");
    for mark in ["_", "*", "~", "-", "[", "]"] {
        plain = plain.replace(&format!("\\{mark}"), mark);
    }
    let link = plain
        .split_once("](")
        .and_then(|(before, after)| Some((before.rsplit_once('[')?, after.split_once(')')?.1)));
    match link {
        Some(((before, shown), after)) => [before, shown, after].concat(),
        None => plain,
    }
}

/// Chinese documents have full-width forms of the ASCII characters.
fn narrow(c: char) -> char {
    if ('！'..='～').contains(&c) {
        char::from((u32::from(c) - 0xFEE0) as u8)
    } else {
        c
    }
}

/// One line of visible text, without the quoting that keeps a spreadsheet from taking it for a number.
pub fn clean(cell: &str) -> String {
    let invisible = |c: &char| matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}');
    let cell: String = cell.trim().chars().take(2 * MAX_CELL_CHARS).collect();
    let visible: String = without_entities(&without_tags(&cell))
        .chars()
        .filter(|c| !invisible(c))
        .map(narrow)
        .take(MAX_CELL_CHARS)
        .collect();
    let words = visible
        .split(|c: char| c.is_whitespace() || c.is_control())
        .filter(|word| !word.is_empty());
    let text = words.collect::<Vec<_>>().join(" ");
    let quoted = text
        .strip_prefix("=\"")
        .or_else(|| text.strip_prefix('"'))
        .and_then(|rest| rest.strip_suffix('"'));
    let marked = text.strip_prefix('\'').filter(|rest| !rest.contains('\''));
    quoted
        .filter(|inner| !inner.contains('"'))
        .or(marked)
        .unwrap_or(&text)
        .to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn markup_goes_and_other_brackets_stay() {
        for (cell, plain) in [
            ("Pack&nbsp;voltage&#160;&#x31;", "Pack voltage 1"),
            ("43<BR />44", "43 44"),
            ("10<sup>-2</sup>", "10^-2"),
            ("a < b > c & d; &bogus;", "a < b > c & d; &bogus;"),
        ] {
            assert_eq!(clean(cell), plain);
        }
        assert_eq!(without_markdown(r"**see** [cell\_1](#a) x"), "see cell_1 x");
    }
}
