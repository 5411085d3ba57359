//! Text in any form of Unicode that an editor saves.

use encoding_rs::Encoding;

#[derive(Debug, PartialEq, Eq)]
pub struct NotUnicode {
    pub line: usize,
}

/// The form of Unicode that a text starts in, if it is Unicode at all, and the length of its byte-order mark.
pub fn unicode_form(bytes: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(bytes).unwrap_or_else(|| {
        // Without a mark, UTF-16 shows by the zero half of its ASCII characters.
        let zeros = |from: usize| {
            bytes
                .iter()
                .skip(from)
                .step_by(2)
                .filter(|&&byte| byte == 0)
                .count()
        };
        match (zeros(0), zeros(1)) {
            (_, odd) if odd * 8 > bytes.len() => (encoding_rs::UTF_16LE, 0),
            (even, _) if even * 8 > bytes.len() => (encoding_rs::UTF_16BE, 0),
            _ => (encoding_rs::UTF_8, 0),
        }
    })
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode_unicode(bytes: &[u8]) -> Result<String, NotUnicode> {
    let (encoding, mark) = unicode_form(bytes);
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if damaged {
        let good = text.split('\u{fffd}').next().unwrap_or_default();
        return Err(NotUnicode {
            line: good.matches('\n').count() + 1,
        });
    }
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}
