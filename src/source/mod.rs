//! Files that people write: decoding them however an editor saved them, and errors that point at the line.

mod code_page;
mod number;
mod period;
mod permission;
mod place;
mod spelling;
mod unicode;
mod wait;

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::de::DeserializeOwned;

pub use code_page::{parse_encoding, reads_as_russian};
pub use number::{DecimalMark, NumberFault, could_be_grouped, leading_integer, leading_number};
pub use period::Period;
pub use permission::{check_permission, is_forbidden, shell_word};
pub use place::Place;
pub use spelling::{escape_controls, parse_address, parse_unit, parse_units, suggest};
pub use unicode::{NotUnicode, decode_unicode, unicode_form};
pub use wait::{LONGEST_WAIT, checked_wait};

pub const MAX_FILE_BYTES: u64 = 8 << 20;
/// Each table costs the TOML parser about a kilobyte, so size alone does not bound memory.
const MAX_STRUCTURE_MARKS: usize = 400_000;

/// What is wrong with a file, ready to print.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error, serde::Serialize, serde::Deserialize)]
#[error("{0}")]
pub struct Problem(String);

impl Problem {
    pub fn new(message: impl std::fmt::Display) -> Self {
        Self(format!("error: {}", escape_controls(&message.to_string())))
    }

    /// This problem, followed by the one that explains how the file came to be read.
    pub fn followed_by(self, other: &Problem) -> Self {
        Self(format!("{}\n{}", self.0, other.0))
    }
}

/// The text of a file and the name to call it by.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            text: text.into(),
        }
    }

    pub fn read(path: &Path) -> Result<Self, Problem> {
        Self::from_bytes(path.display().to_string(), &read_bounded(path)?)
    }

    pub fn from_bytes(name: String, bytes: &[u8]) -> Result<Self, Problem> {
        match decode_unicode(bytes) {
            Ok(text) => Ok(Self {
                name,
                text: text.replace("\r\n", "\n").replace('\r', "\n"),
            }),
            Err(NotUnicode { line }) => Err(Problem::new(format_args!(
                "{name}:{line}: this line is neither UTF-8 nor UTF-16, and a legacy encoding (code page) \
                 such as Windows-1251 cannot be told from the others; save the file as UTF-8"
            ))),
        }
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Problem> {
        let marks = self.text.bytes().filter(|byte| b"{[.".contains(byte));
        if marks.count() > MAX_STRUCTURE_MARKS {
            return Err(Problem::new(format_args!(
                "{}: too many tables, arrays and dotted keys; the limit is {MAX_STRUCTURE_MARKS}",
                self.name
            )));
        }
        toml::from_str(&self.text).map_err(|error| {
            let message = spelling::with_suggestion(error.message());
            let at = error
                .span()
                .and_then(|span| self.text.get(span.start..)?.chars().next());
            let advice = match at {
                Some('“' | '”' | '„' | '«' | '‘' | '’') => "; use plain quotes (\")",
                Some('\u{a0}' | '\u{202f}') => "; this is a no-break space: type a plain one",
                _ => "",
            };
            self.problem_at(error.span(), &format!("{message}{advice}"))
        })
    }

    pub fn root(&self) -> Place<'_> {
        Place::root(self)
    }

    fn problem_at(&self, span: Option<Range<usize>>, message: &str) -> Problem {
        let Some(span) = span.filter(|span| self.text.get(span.clone()).is_some()) else {
            return Problem::new(format_args!("{}: {message}", self.name));
        };
        // Only the first line is shown: a table's span can be the whole file.
        let line_start = self.text[..span.start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = self.text[span.start..]
            .find('\n')
            .map_or(self.text.len(), |at| span.start + at);
        let number = self.text[..line_start].matches('\n').count() + 1;
        let line = &self.text[line_start..line_end];
        let name = escape_controls(&self.name);
        let message = escape_controls(message);
        if may_hold_password(line) {
            return Problem::new(format_args!(
                "{name}:{number}: {}",
                without_credentials(&message)
            ));
        }
        if line.len() > 2000
            || line.trim().is_empty()
            || line.chars().any(|c| c.is_control() && c != '\t')
        {
            let message: String = message.chars().take(500).collect();
            return Problem::new(format_args!("{name}:{number}: {message}"));
        }
        let marked = span.start - line_start..span.end.min(line_end) - line_start;
        let snippet = Snippet::source(line)
            .line_start(number)
            .path(&*name)
            .annotation(AnnotationKind::Primary.span(marked));
        Problem(Renderer::plain().render(&[Level::ERROR.primary_title(&*message).element(snippet)]))
    }
}

/// Errors reach the log, so a line with `password = ` or `user:password@host` is never quoted.
fn may_hold_password(line: &str) -> bool {
    let sets_password =
        |(before, _): (&str, &str)| before.trim_end().to_lowercase().ends_with("password");
    line.match_indices('=')
        .map(|(at, _)| line.split_at(at))
        .take(20)
        .any(sets_password)
        || line
            .rsplit_once('@')
            .is_some_and(|(before, _)| before.contains(':'))
}

/// A message about a value of the wrong type quotes it.
fn without_credentials(message: &str) -> String {
    if let Some((before, after)) = message.rsplit_once('@')
        && let Some((before, _)) = before.split_once('"')
    {
        return format!("{before}\"...@{after}");
    }
    message.into()
}

/// Reads a file, refusing one past the size limit without reading it whole.
pub fn read_bounded(path: &Path) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| Problem::new(format_args!("cannot read {}: {error}", path.display())))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(Problem::new(format_args!(
            "{} is too large; the limit is {} MiB",
            path.display(),
            MAX_FILE_BYTES >> 20
        )));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Sample {
        name: String,
        interval: Option<Period>,
    }

    fn parse(bytes: &[u8]) -> Result<Sample, Problem> {
        Source::from_bytes("a.toml".into(), bytes)?.parse()
    }

    #[test]
    fn every_way_of_saving_gives_the_same_result() {
        let text = "name = \"Шкаф 1\"\r\ninterval = \"0.5s\"";
        let utf16 = |mark: &str, to: fn(u16) -> [u8; 2]| -> Vec<u8> {
            format!("{mark}{text}")
                .encode_utf16()
                .flat_map(to)
                .collect()
        };
        for bytes in [
            text.as_bytes().to_vec(),
            format!("\u{feff}{text}").into_bytes(),
            text.replace("\r\n", "\r").into_bytes(),
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("\u{feff}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            utf16("", u16::to_be_bytes),
        ] {
            let interval = Some(Period(std::time::Duration::from_millis(500)));
            assert_eq!(
                parse(&bytes).unwrap(),
                Sample {
                    name: "Шкаф 1".into(),
                    interval
                }
            );
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let problem = parse(b"# ok\nname = \"\xd8\xea\xe0\xf4\"")
            .unwrap_err()
            .to_string();
        assert!(
            problem.contains("a.toml:2") && problem.contains("save the file as UTF-8"),
            "{problem}"
        );
    }

    #[test]
    fn an_unknown_key_gets_its_line_and_a_suggestion() {
        let problem = parse(b"name = 'a'\nintervall = '1s'")
            .unwrap_err()
            .to_string();
        assert!(
            problem.contains("a.toml:2") && problem.contains("did you mean `interval`?"),
            "{problem}"
        );
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(parse(format!("name = {}", "[".repeat(100_000)).as_bytes()).is_err());
    }
}
