//! The bytes of a table to text. Unlike a map, a table may be in Windows-1251.

use encoding_rs::{Encoding, WINDOWS_1251, WINDOWS_1252};

use crate::import::notes::Notes;
use crate::source::{NotUnicode, decode_unicode, reads_as_russian};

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
