//! The names of Modbus's four tables, of its functions, and of what may be done with a register.

use super::words::{fits, is_chinese, is_one_of, words};
use crate::map::Table;

/// Each table's phrases, which mean it wherever they stand, and its short names, which must fill a cell.
const NAMES: [(Table, &[&str], &str); 4] = [
    (
        Table::Holding,
        &[
            "holding",
            "hold reg",
            "halteregister",
            "регистры хранения",
            "регистр хранения",
            "保持寄存器",
        ],
        "hr h hold 4x 4xxxx хранения",
    ),
    (
        Table::Input,
        &[
            "input reg",
            "inputreg",
            "eingangsregister",
            "registros de entrada",
            "输入寄存器",
            "регистры ввода",
            "регистр ввода",
            "входные регистры",
            "входной регистр",
        ],
        "input inputs ir i 3x 3xxxx ввода входной входные",
    ),
    (
        Table::Coil,
        &[
            "coil",
            "регистры флагов",
            "регистр флагов",
            "катушк",
            "线圈",
        ],
        "co c 0x 0xxxx",
    ),
    (
        Table::Discrete,
        &[
            "discrete in",
            "input status",
            "离散输入",
            "дискретные входы",
            "дискретный вход",
        ],
        "discrete di 1x 1xxxx",
    ),
];

fn only<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    let first = items.next()?;
    items.all(|item| item == first).then_some(first)
}

fn by_phrase(text: &str) -> impl Iterator<Item = Table> {
    let text = format!(" {}", words(text).join(" "));
    let mentions = move |phrases: &[&str]| {
        phrases
            .iter()
            .any(|phrase| match phrase.starts_with(is_chinese) {
                true => text.contains(phrase),
                false => text.contains(&format!(" {phrase}")),
            })
    };
    NAMES
        .into_iter()
        .filter(move |(_, phrases, _)| mentions(phrases))
        .map(|(table, ..)| table)
}

/// The table that a cell names in words.
pub fn named(text: &str) -> Option<Table> {
    let key = words(text.split('(').next().unwrap_or(text)).concat();
    only(by_phrase(text)).or_else(|| {
        NAMES
            .iter()
            .find(|(.., short)| is_one_of(&key, short))
            .map(|(table, ..)| *table)
    })
}

pub fn named_by_sheet(name: &str) -> Option<Table> {
    named_in_heading(name).or(name.eq_ignore_ascii_case("input").then_some(Table::Input))
}

/// The one table that a line such as "Input registers (function 04)" speaks of.
pub fn named_in_heading(text: &str) -> Option<Table> {
    // A long heading may go on in brackets.
    let text = if text.len() > 120 {
        text.split('(').next()?
    } else {
        text
    };
    if text.chars().count() > 120 {
        return None;
    }
    let all = words(text);
    let start = all
        .iter()
        .position(|word| fits(word, "function* funktion* funcion функци* fc*"));
    // The code follows at once: "function 4, 2 registers" names one table.
    let after = start.map_or(&[][..], |start| &all[start..]);
    let is_link = |word: &&String| {
        fits(
            word,
            "function* funktion* funcion функци* fc code codes or and",
        )
    };
    let codes = (after.iter().filter(|word| !is_link(word)))
        .map_while(|word| function_code(word))
        .filter_map(Table::read_by);
    only(by_phrase(text).chain(codes))
}

fn function_code(word: &str) -> Option<u8> {
    let word = word.trim_start_matches("fc").trim_start_matches('f');
    match word.strip_prefix("0x").or_else(|| word.strip_suffix('h')) {
        Some(hex) => u8::from_str_radix(hex, 16).ok(),
        None => word.parse().ok(),
    }
}

/// The function codes in a cell such as `3`, `FC04` or `0x03/0x10`.
pub fn functions(text: &str) -> Option<Vec<u8>> {
    let lower = text.to_lowercase();
    let is_filler = |word: &&str| {
        word.is_empty()
            || is_one_of(
                word,
                "fc f function read write r w or and или и чтение запись",
            )
    };
    let parts = lower
        .trim_end_matches(".0")
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !is_filler(word));
    parts
        .map(function_code)
        .collect::<Option<Vec<u8>>>()
        .filter(|codes| !codes.is_empty())
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    ReadWrite,
    Write,
}

impl Access {
    /// What a cell such as `R/W` says.
    pub fn parse(text: &str) -> Option<Self> {
        let key = words(text).concat();
        [
            (
                Self::Read,
                "r ro read readonly ч чт чтение толькочтение 只读 读",
            ),
            (
                Self::ReadWrite,
                "rw wr readwrite чз чтзап чтениезапись 读写",
            ),
            (
                Self::Write,
                "w wo write writeonly з зап запись толькозапись 只写 写",
            ),
        ]
        .into_iter()
        .find_map(|(access, list)| is_one_of(&key, list).then_some(access))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_names_a_table_only_if_it_names_no_other() {
        for (text, table) in [
            ("2.2 Input registers", Some(Table::Input)),
            (
                "Settings (function code 0x03, up to 4 at once)",
                Some(Table::Holding),
            ),
            ("Function 03 or 04", None),
            ("Holding and input registers", None),
        ] {
            assert_eq!(named_in_heading(text), table, "{text}");
        }
    }
}
