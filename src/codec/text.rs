//! Strings in registers.

use super::First;

fn in_reading_order(bytes: &[u8], first: First) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    if first == First::Low {
        for pair in bytes.chunks_exact_mut(2) {
            pair.swap(0, 1);
        }
    }
    bytes
}

/// The printable text before the first zero.
pub fn decode_text(bytes: &[u8], first: First) -> String {
    let bytes = in_reading_order(bytes, first);
    let used = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    let printable: String = used
        .utf8_chunks()
        .flat_map(|chunk| chunk.valid().chars())
        .filter(|c| !c.is_control())
        .collect();
    printable.trim().to_owned()
}

/// Whether this order gives valid UTF-8 with nothing straight after the terminator.
pub fn is_clean_text(bytes: &[u8], first: First) -> bool {
    let bytes = in_reading_order(bytes, first);
    let end = bytes
        .iter()
        .position(|&byte| byte == 0)
        .unwrap_or(bytes.len());
    str::from_utf8(&bytes[..end]).is_ok() && bytes.get(end + 1).is_none_or(|&byte| byte == 0)
}

/// Fills `bytes` with as much of the text as fits, then zeros.
pub fn encode_text(text: &str, bytes: &mut [u8], first: First) {
    let used = (0..=text.len().min(bytes.len()))
        .rfind(|&end| text.is_char_boundary(end))
        .unwrap_or(0);
    bytes.fill(0);
    bytes[..used].copy_from_slice(&text.as_bytes()[..used]);
    let ordered = in_reading_order(bytes, first);
    bytes.copy_from_slice(&ordered);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_ends_at_the_first_zero_and_loses_what_cannot_be_printed() {
        assert_eq!(decode_text(b"5031\0P\0\0", First::High), "5031");
        assert_eq!(decode_text(b" a\x1b\xff\nb ", First::High), "ab");
        assert_eq!(decode_text(b"KJP_", First::Low), "JK_P");
    }

    #[test]
    fn cyrillic_tells_the_order_and_even_ascii_does_not() {
        for (text, wrong_order_is_clean) in [("Шкаф 1", false), ("abc", false), ("abcd", true)]
        {
            let mut bytes = [0xAA; 16];
            encode_text(text, &mut bytes, First::Low);
            assert_eq!(decode_text(&bytes, First::Low), text);
            assert!(is_clean_text(&bytes, First::Low));
            assert_eq!(
                is_clean_text(&bytes, First::High),
                wrong_order_is_clean,
                "{text}"
            );
        }
    }
}
