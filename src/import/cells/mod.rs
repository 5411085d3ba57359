//! Stage 1: a file of any supported format to rows of clean text.

mod clean;
mod encoding;
mod grid;
mod separated;
mod workbook;

#[cfg(test)]
pub use grid::MAX_ROWS;
pub use grid::{Row, Sheet};

use super::notes::Notes;
use super::options::Options;

pub fn read(bytes: &[u8], options: &Options, notes: &mut Notes) -> Result<Vec<Sheet>, String> {
    let mut sheets = by_format(bytes, options, notes)?;
    sheets.iter_mut().for_each(Sheet::fill_dittos);
    Ok(sheets)
}

fn by_format(bytes: &[u8], options: &Options, notes: &mut Notes) -> Result<Vec<Sheet>, String> {
    let refusal = match bytes {
        [b'P', b'K', 3, 4, rest @ ..]
            if rest
                .get(26..)
                .is_some_and(|name| name.starts_with(b"mimetype")) =>
        {
            "this is an OpenDocument file; save the table as XLSX or CSV"
        }
        [b'P', b'K', 3, 4, ..] => return workbook::read(bytes, options.sheet.as_deref(), notes),
        [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            "this is an old or password-protected Office file; save the table as XLSX or CSV"
        }
        [b'%', b'P', b'D', b'F', ..] => {
            "this is a PDF; copy its table into a spreadsheet and save that as XLSX or CSV"
        }
        _ if options.sheet.is_some() => "--sheet is for XLSX files, and this is not one",
        _ => {
            let text = encoding::decode(bytes, options.encoding, notes)?;
            let rows = separated::rows(&text, &options.columns)?;
            return Ok(vec![Sheet {
                name: None,
                rows,
                is_text: true,
            }]);
        }
    };
    Err(refusal.into())
}
