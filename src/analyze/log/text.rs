//! A stream of bytes to UTF-8 with `\n` for every line end.

use std::io::{self, Read};

use encoding_rs::{Decoder, Encoding, UTF_8, WINDOWS_1251, WINDOWS_1252};

use super::Unreadable;
use crate::source::{reads_as_russian, unicode_form};

/// The encoding and the header are found in the first piece, so it is as long as the longest row.
pub const MAX_ROW_BYTES: usize = 256 << 10;

pub struct Text<R> {
    input: R,
    decoder: Decoder,
    /// Decoded text, of which `taken` bytes have been handed on.
    piece: String,
    taken: usize,
    end: End,
    last_character: Option<char>,
    /// How many lines have been decoded.
    lines: u64,
    /// Bytes handed on since the reader last had a whole row.
    row_bytes: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum End {
    NotReached,
    AfterLine,
    WithinLine,
}

impl<R: Read> Text<R> {
    pub fn open(mut input: R, stated: Option<&'static Encoding>) -> Result<Self, Unreadable> {
        let bytes = next_piece(&mut input)?;
        refuse_other_formats(&bytes)?;
        let mut text = Self {
            input,
            decoder: stated.unwrap_or_else(|| guess(&bytes)).new_decoder(),
            piece: String::new(),
            taken: 0,
            end: End::NotReached,
            last_character: None,
            lines: 0,
            row_bytes: 0,
        };
        text.decode(&bytes);
        // A logger that loses power leaves NULs, but not in its first line.
        if text.piece.lines().next().is_some_and(|l| l.contains('\0')) {
            return Err("this is not a text file; export the log as CSV".into());
        }
        Ok(text)
    }

    /// The start of the text, until it is read.
    pub fn start(&self) -> &str {
        &self.piece
    }

    pub fn encoding(&self) -> &'static Encoding {
        self.decoder.encoding()
    }

    /// Whether this line is the last and has no line end.
    pub fn may_be_cut(&self, line: u64) -> bool {
        self.end == End::WithinLine && line == self.lines
    }

    pub fn begin_row(&mut self) {
        self.row_bytes = 0;
    }

    fn decode(&mut self, bytes: &[u8]) {
        let is_last = bytes.len() < MAX_ROW_BYTES;
        let mut piece = std::mem::take(&mut self.piece);
        piece.clear();
        piece.reserve(
            self.decoder
                .max_utf8_buffer_length(bytes.len())
                .unwrap_or(0),
        );
        // What cannot be decoded becomes U+FFFD, which is in no number.
        let _ = self.decoder.decode_to_string(bytes, &mut piece, is_last);
        let splits_line_end = self.last_character == Some('\r') && piece.starts_with('\n');
        self.last_character = piece.chars().next_back().or(self.last_character);
        if piece.contains('\r') {
            piece = piece.replace("\r\n", "\n").replace('\r', "\n");
        }
        if is_last && matches!(self.last_character, None | Some('\r' | '\n')) {
            self.end = End::AfterLine;
        } else if is_last {
            self.end = End::WithinLine;
            piece.push('\n');
        }
        self.taken = usize::from(splits_line_end);
        self.lines += piece[self.taken..].matches('\n').count() as u64;
        self.piece = piece;
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.row_bytes > MAX_ROW_BYTES {
            return Err(io::Error::other(format!(
                "a row is longer than {} KiB, or a quote (\") is not closed",
                MAX_ROW_BYTES >> 10
            )));
        }
        while self.taken == self.piece.len() && self.end == End::NotReached {
            let bytes = next_piece(&mut self.input)?;
            self.decode(&bytes);
        }
        let count = (&self.piece.as_bytes()[self.taken..]).read(out)?;
        self.taken += count;
        self.row_bytes += count;
        Ok(count)
    }
}

fn next_piece(input: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(MAX_ROW_BYTES);
    input.take(MAX_ROW_BYTES as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn refuse_other_formats(bytes: &[u8]) -> Result<(), &'static str> {
    match bytes {
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            Err("this is a workbook or an archive; save the log in it as CSV")
        }
        [0x1F, 0x8B, ..] => Err("this is compressed; use `zcat FILE | cellbus analyze -`"),
        _ => Ok(()),
    }
}

/// Digits and separators are alike in all code pages, so a wrong guess can spoil only a heading.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let (form, mark) = unicode_form(bytes);
    let is_utf8 = std::str::from_utf8(bytes).map_or_else(|e| e.error_len().is_none(), |_| true);
    if form != UTF_8 || mark > 0 || is_utf8 {
        return form;
    }
    let cyrillic = WINDOWS_1251.decode_without_bom_handling(bytes).0;
    if cyrillic.contains(|c| ('А'..='я').contains(&c)) && reads_as_russian(&cyrillic) {
        WINDOWS_1251
    } else {
        WINDOWS_1252
    }
}
