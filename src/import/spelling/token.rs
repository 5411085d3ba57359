//! A remark or a formula as numbers, words and marks.

use super::words::{fits, folded, is_chinese};

#[derive(Debug, Clone, PartialEq)]
pub enum Token<'a> {
    /// Without its sign.
    Number(f64),
    Word {
        folded: String,
        written: &'a str,
    },
    Mark(char),
}

impl Token<'_> {
    /// Whether it is a word that [`fits`] the list.
    pub fn is(&self, list: &str) -> bool {
        matches!(self, Self::Word { folded, .. } if fits(folded, list))
    }

    pub fn is_mark(&self, marks: &str) -> bool {
        matches!(self, Self::Mark(mark) if marks.contains(*mark))
    }

    pub fn is_word(&self) -> bool {
        matches!(self, Self::Word { .. })
    }

    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            _ => None,
        }
    }
}

pub fn tokens(text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let is_factor = tokens.last().is_some_and(|last: &Token| {
            last.is_mark("*") || last.is("faktor factor facteur множитель")
        });
        let (token, length) = dotted(rest)
            .or_else(|| number(rest, is_factor))
            .or_else(|| word(rest))
            .unwrap_or_else(|| mark(rest, first));
        tokens.push(token);
        rest = rest[length..].trim_start();
    }
    tokens
}

fn length_while(text: &str, test: impl Fn(char) -> bool) -> usize {
    text.find(|c| !test(c)).unwrap_or(text.len())
}

fn digits(text: &str) -> usize {
    length_while(text, |c| c.is_ascii_digit())
}

/// A version, a date or an IP address, such as `1.0.10`.
fn dotted(text: &str) -> Option<(Token<'_>, usize)> {
    let written =
        text[..length_while(text, |c| c.is_ascii_digit() || c == '.')].trim_end_matches('.');
    let is_dotted =
        written.matches('.').count() > 1 && written.split('.').all(|part| !part.is_empty());
    is_dotted.then(|| {
        (
            Token::Word {
                folded: written.into(),
                written,
            },
            written.len(),
        )
    })
}

/// In prose a comma mostly separates. It is part of a number in `30,000`, and in `0,1` before a word or after
/// a factor's mark.
fn number(text: &str, is_factor: bool) -> Option<(Token<'_>, usize)> {
    let (whole, rest) = text.split_at(digits(text));
    if whole.is_empty() || (whole == "0" && rest.starts_with(['x', 'X'])) {
        return None;
    }
    let after_mark = rest.strip_prefix(['.', ',']).unwrap_or_default();
    let tail = &after_mark[..digits(after_mark)];
    let after = after_mark[tail.len()..].trim_start();
    let has_word = digits(after) == 0 && word(after).is_some();
    let (numeral, taken) = match (whole, tail) {
        (_, "") => (whole.to_owned(), 0),
        _ if rest.starts_with('.')
            || (whole == "0" && (is_factor || has_word || tail.starts_with('0'))) =>
        {
            (format!("{whole}.{tail}"), tail.len() + 1)
        }
        (_, "000") => (format!("{whole}000"), 4),
        _ => (whole.to_owned(), 0),
    };
    Some((Token::Number(numeral.parse().ok()?), whole.len() + taken))
}

fn word(text: &str) -> Option<(Token<'_>, usize)> {
    let is_latin = |c: char| (c.is_alphanumeric() || "_°º℃℉%‰".contains(c)) && !is_chinese(c);
    // The `x` of `x0.1` multiplies.
    if text
        .strip_prefix(['x', 'X', 'х'])
        .is_some_and(|rest| digits(rest) > 0)
    {
        return None;
    }
    let length = length_while(text, is_chinese).max(length_while(text, is_latin));
    // So does that of `Voltage_x100`.
    let factor = text[..length]
        .rfind("_x")
        .filter(|&at| at > 0 && digits(&text[at + 2..]) > 1);
    let length = factor.map_or(length, |at| at + 1);
    let written = &text[..length];
    let folded = folded(written);
    (length > 0).then_some((Token::Word { folded, written }, length))
}

fn mark(text: &str, first: char) -> (Token<'static>, usize) {
    if text.starts_with("->") || text.starts_with("=>") {
        return (Token::Mark('→'), 2);
    }
    let plain = match first {
        '−' | '–' | '—' => '-',
        '×' | '·' | '⋅' | 'x' | 'X' | 'х' => '*',
        '÷' => '/',
        '。' => '.',
        '、' => ',',
        other => other,
    };
    (Token::Mark(plain), first.len_utf8())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_part_from_units_but_not_from_names() {
        let shown = |text: &str| {
            let show = |token: &Token| match token {
                Token::Number(number) => format!("#{number}"),
                Token::Word { folded, .. } => folded.clone(),
                Token::Mark(mark) => mark.to_string(),
            };
            tokens(text).iter().map(show).collect::<Vec<_>>().join(" ")
        };
        assert_eq!(shown("PV1 x0,1V, 0x10"), "pv1 * #0.1 v , 0x10");
        assert_eq!(
            shown("0.001,800/30,000 -> 1,2"),
            "#0.001 , #800 / #30000 → #1 , #2"
        );
        assert_eq!(shown("[0,100] 0,1 0,01"), "[ #0 , #100 ] #0 , #1 #0.01");
        assert_eq!(shown("偏移−40℃"), "偏移 - #40 ℃");
    }
}
