//! A text as words, and lists to find them in. A list is words with spaces between.

const ACCENTED: &str = "äöüàáâãåçèéêëìíîïñòóôõøùúûýµμ";
const PLAIN: &str = "aouaaaaaceeeeiiiinooooouuuyuu";

/// Chinese has no spaces, so its words are looked for inside a text.
pub fn is_chinese(c: char) -> bool {
    ('\u{2e80}'..='\u{9fff}').contains(&c)
}

/// In lower case and without accents.
pub fn folded(text: &str) -> String {
    let plain = |c: char| match ACCENTED.chars().position(|accented| accented == c) {
        Some(index) => char::from(PLAIN.as_bytes()[index]),
        None => c,
    };
    let lower = text.to_lowercase();
    if lower.is_ascii() {
        return lower;
    }
    (lower.replace("и\u{306}", "й").replace('ß', "ss").chars())
        .filter(|c| !('\u{300}'..='\u{36f}').contains(c))
        .map(plain)
        .collect()
}

/// The [`folded`] words of a text, with `camelCase` taken apart.
pub fn words(text: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut run_of_lower = 0;
    for c in text.chars() {
        // One small letter is a prefix, as in `mV` and `dU`.
        if c.is_uppercase() && run_of_lower > 1 {
            spaced.push(' ');
        }
        run_of_lower = if c.is_lowercase() {
            run_of_lower + 1
        } else {
            0
        };
        spaced.push(c);
    }
    (folded(&spaced).split(|c: char| !c.is_alphanumeric()))
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

pub fn is_one_of(word: &str, list: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

/// Like [`is_one_of`], but `stem*` starts a word, and `*stem` and Chinese words may be anywhere in one.
pub fn fits(word: &str, list: &str) -> bool {
    list.split(' ').any(
        |known| match (known.strip_prefix('*'), known.strip_suffix('*')) {
            (Some(inside), _) => word.contains(inside),
            (_, Some(start)) => word.starts_with(start),
            _ if known.starts_with(is_chinese) => word.contains(known),
            _ => word == known,
        },
    )
}

/// Whether any word of the text [`fits`] the list.
pub fn mentions(text: &str, list: &str) -> bool {
    words(text).iter().any(|word| fits(word, list))
}

pub fn has_digit(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_digit())
}

/// Whether a cell is words and not a code.
pub fn is_wordy(text: &str) -> bool {
    let is_letter = |c: &char| c.is_alphabetic() && !c.is_ascii_hexdigit() && !"xXhH".contains(*c);
    text.chars().filter(is_letter).count() > 2 || text.contains(is_chinese)
}

fn latin(c: char) -> Option<&'static str> {
    const LETTERS: &str = "абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґδω";
    const SPELLINGS: &str =
        "a b v g d e e zh z i y k l m n o p r s t u f kh ts ch sh shch  y  e yu ya i yi ye g d ohm";
    (LETTERS.chars().zip(SPELLINGS.split(' ')))
        .find(|(letter, _)| *letter == c)
        .map(|(_, spelling)| spelling)
}

/// A text's words in Latin letters, and whether that lost any.
pub fn spelled(text: &str) -> (Vec<String>, bool) {
    let mut all = String::new();
    let mut lost = false;
    for c in words(text).join(" ").chars() {
        match latin(c) {
            _ if c.is_ascii() => all.push(c),
            Some(spelling) => all.push_str(spelling),
            None => {
                lost |= c.is_alphabetic();
                all.push(' ');
            }
        }
    }
    (all.split_whitespace().map(str::to_owned).collect(), lost)
}

pub fn can_be_spelled(text: &str) -> bool {
    !spelled(text).1 && text.contains(char::is_alphabetic)
}

/// "Block 2", in an overview.
pub fn means_block(label: &str) -> bool {
    matches!(&words(label)[..], [block, number] if is_one_of(block, "block section") && has_digit(number))
}

pub fn means_reserved(label: &str) -> bool {
    let key = words(label)
        .concat()
        .replace(|c: char| c.is_ascii_digit(), "");
    is_one_of(
        &key,
        "reserved reserve rsvd resvd unused notused spare pad reserviert reservado резерв зарезервировано \
         зарезервирован неиспользуется 保留 预留",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_lose_case_and_accents() {
        assert_eq!(ACCENTED.chars().count(), PLAIN.len());
        assert_eq!(
            words("maxCellVolt, Tensión (mV)"),
            ["max", "cell", "volt", "tension", "mv"]
        );
        assert_eq!(spelled("Größе ёмкости 电").0, ["grosse", "emkosti"]);
    }

    #[test]
    fn a_list_has_whole_words_starts_and_parts() {
        let list = "volt temp* *strom 温度";
        for (word, is_in) in [
            ("volt", true),
            ("volts", false),
            ("temperature", true),
            ("attempt", false),
            ("ladestrom", true),
            ("电池温度1", true),
        ] {
            assert_eq!(fits(word, list), is_in, "{word}");
        }
    }
}
