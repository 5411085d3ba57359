//! What the heading of a column suggests that it holds.

use std::str::FromStr;

use super::address::{Notation, Written};
use super::grid::Row;
use super::names::words;
use crate::source::suggest;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Address,
    /// Numbers such as 40001 beside the addresses: they tell the table.
    Reference,
    Name,
    Description,
    Type,
    Signed,
    Bytes,
    Registers,
    /// In bytes or in registers: the cells must show which.
    Size,
    Bit,
    Scale,
    /// A scale for integers, but only a precision for floats.
    Resolution,
    Divisor,
    Exponent,
    Decimals,
    /// Makers differ on whether it multiplies, divides or does neither.
    Gain,
    Offset,
    Unit,
    Table,
    Function,
    Access,
    Order,
    Range,
    Ignore,
}

/// Each role, its name in `--column` if it has one, and its headings, best first. A heading is spelled
/// as its [`words`] run together, without [`QUALIFIERS`].
const HEADINGS: &[(Role, &str, &str)] = &[
    (
        Role::Address,
        "address",
        "address addr adr адрес registeraddress regaddress regaddr адресрегистра register reg регистр registernumber \
         registerno regno номеррегистра nрегистра reference адреса addresses addressoffset registeroffset \
         registerid regid holdingregister inputregister adresse 地址 寄存器地址",
    ),
    (
        Role::Name,
        "name",
        "name наименование название имя parametername registername signalname variablename pointname fieldname \
         tagname наименованиепараметра названиепараметра имяпараметра parameter param параметр signal сигнал variable \
         переменная tag point field label item measurement величина обозначение symbol key 名称",
    ),
    (
        Role::Description,
        "description",
        "description desc описание meaning назначение definition content contents содержание comment comments \
         комментарий note notes remark remarks примечание примечания 描述 说明",
    ),
    (
        Role::Type,
        "type",
        "datatype типданных type тип format dataformat формат форматданных valuetype типзначения 数据类型",
    ),
    (
        Role::Signed,
        "signed",
        "signed hassign sign issigned знак сознаком знаковый знаковое",
    ),
    (
        Role::Bytes,
        "bytes",
        "bytes byte bytecount numberofbytes байт байты байтов количествобайт колвобайт",
    ),
    (
        Role::Registers,
        "registers",
        "registers regs words registercount wordcount numberofregisters noofregisters регистров слов \
         количестворегистров колворегистров числорегистров",
    ),
    (
        Role::Size,
        "",
        "size length len datalength datasize размер длина quantity qty count количество колво",
    ),
    (
        Role::Bit,
        "bit",
        "bit bits bitnumber bitno bitposition bitoffset бит биты номербита",
    ),
    (
        Role::Scale,
        "scale",
        "scale multiplier множитель factor scalefactor scaling scalingfactor mult multiply coefficient coef coeff \
         коэффициент коэф коэфф масштаб масштабныйкоэффициент коэффициентмасштабирования conversionfactor \
         conversion formula формула 系数",
    ),
    (
        Role::Resolution,
        "resolution",
        "resolution lsb разрешение дискретность ценаделения ценаразряда весразряда",
    ),
    (
        Role::Divisor,
        "divisor",
        "divisor divider divideby делитель",
    ),
    (Role::Exponent, "exponent", "exponent степень"),
    (
        Role::Decimals,
        "decimals",
        "decimals decimalplaces знаковпослезапятой",
    ),
    (
        Role::Gain,
        "",
        "gain ratio magnification precision accuracy точность кратность",
    ),
    (
        Role::Offset,
        "offset",
        "offset смещение valueoffset bias сдвиг 偏移量",
    ),
    (
        Role::Unit,
        "unit",
        "unit units едизм единицаизмерения единицыизмерения едизмерения единица единицы ед размерность uom \
         unitofmeasure unitofmeasurement engineeringunit engineeringunits engunit engunits 单位",
    ),
    (
        Role::Table,
        "table",
        "table таблица registertype regtype типрегистра registertable objecttype area область областьпамяти space",
    ),
    (
        Role::Function,
        "function",
        "function functioncode fc func функция кодфункции readfunction функциячтения functions functioncodes функции 功能码",
    ),
    (
        Role::Access,
        "access",
        "access rw readwrite доступ чтениезапись типдоступа accesstype attribute mode режим",
    ),
    (
        Role::Order,
        "order",
        "wordorder byteorder endianness endian порядокслов порядокбайт порядокбайтов",
    ),
    (
        Role::Range,
        "range",
        "range valuerange диапазон диапазонзначений min minimum мин минимум",
    ),
    (
        Role::Ignore,
        "ignore",
        "value code значение код id no index default max",
    ),
];

/// Words that narrow a heading without changing its role.
const QUALIFIERS: &str = "hex hexadecimal dec decimal шестн дес modbus rtu pdu start starting начальный \
                          en us eng english ru zh cn";
/// "Slave address" is not a register's.
const OTHER_ADDRESSES: &str = "slave device unit station ip end last устройства конечный";

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Reference => "table",
            role => HEADINGS
                .iter()
                .find(|(known, ..)| *known == role)
                .map_or("", |(_, name, _)| name),
        }
    }
}

/// One `--column ROLE=HEADING`.
#[derive(Debug, Clone)]
pub struct ColumnChoice {
    pub role: Role,
    /// A heading, or a column's number from 1.
    pub column: String,
}

impl FromStr for ColumnChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (role, column) = text
            .split_once('=')
            .filter(|(_, column)| !column.trim().is_empty())
            .ok_or("write ROLE=HEADING, as in scale=Gain")?;
        let named = || HEADINGS.iter().filter(|(_, name, _)| !name.is_empty());
        match named().find(|(_, name, _)| name.eq_ignore_ascii_case(role.trim())) {
            Some(&(role, ..)) => Ok(Self {
                role,
                column: column.trim().to_owned(),
            }),
            None => Err(format!(
                "unknown role `{role}`{}",
                suggest(role, named().map(|(_, name, _)| *name))
            )),
        }
    }
}

impl ColumnChoice {
    pub fn number(&self) -> Option<usize> {
        self.column.parse::<usize>().ok()?.checked_sub(1)
    }

    pub fn names(&self, heading: &str) -> bool {
        self.number().is_none() && heading.to_lowercase() == self.column.to_lowercase()
    }
}

pub fn is_one_of(word: &str, list: &str) -> bool {
    list.split(' ').any(|known| known == word)
}

/// The role that a heading suggests, and its rank among that role's headings: lower is likelier.
pub fn role_of(heading: &str) -> Option<(Role, usize)> {
    if heading.is_empty() || heading.len() > 120 {
        return None;
    }
    let key_words = |text: &str| -> Vec<String> {
        words(text)
            .into_iter()
            .filter(|word| !is_one_of(word, QUALIFIERS))
            .collect()
    };
    let exact = |key: &str| {
        HEADINGS.iter().find_map(|(role, _, known)| {
            Some((*role, known.split(' ').position(|known| known == key)?))
        })
    };
    let all = key_words(heading);
    let head = key_words(
        heading
            .split(['(', '[', ',', '/'])
            .next()
            .unwrap_or(heading),
    );
    let has = |list: &str| all.iter().any(|word| is_one_of(word, list));
    let by_part = || {
        let role = match exact(all.first()?) {
            _ if has(OTHER_ADDRESSES) => return None,
            _ if has("address addr адрес") && all.len() <= 3 => Role::Address,
            Some((
                role @ (Role::Name | Role::Description | Role::Scale | Role::Divisor),
                0..=4,
            )) if all.len() <= 3 => role,
            _ => return None,
        };
        Some((role, 100))
    };
    let bare_radix =
        || (all.is_empty() && notation_of(heading).is_some()).then_some((Role::Address, 200));
    let joined = words(heading).concat();
    let found = exact(&joined)
        .or_else(|| exact(&all.concat()))
        .or_else(|| exact(&head.concat()));
    match found.or_else(by_part).or_else(bare_radix)? {
        (Role::Size, rank) if has("byte bytes байт байтах") => Some((Role::Bytes, rank)),
        (Role::Size, rank) if has("registers regs words word регистров регистрах слов") => {
            Some((Role::Registers, rank))
        }
        found => Some(found),
    }
}

/// What a heading such as "Address (hex)" says of the numbers under it.
pub fn notation_of(heading: &str) -> Option<Notation> {
    let words = words(heading);
    let has = |starts: [&str; 2]| {
        words
            .iter()
            .any(|word| starts.iter().any(|start| word.starts_with(start)))
    };
    let marked = ["0x", "(h)"]
        .iter()
        .any(|mark| heading.to_lowercase().contains(mark));
    let is_hex = marked || has(["hex", "шест"]);
    let is_decimal = has(["dec", "дес"]);
    if is_hex == is_decimal {
        None
    } else if is_hex {
        Some(Notation::Hex)
    } else {
        Some(Notation::Decimal)
    }
}

/// The roles that a row's cells would have as headings. None if it holds an address, as no header does.
pub fn roles_in(row: &Row, choices: &[ColumnChoice]) -> Vec<Role> {
    let is_address = |cell: &str| {
        cell.starts_with(|c: char| c.is_ascii_digit()) && Written::parse(cell).is_some()
    };
    if row.filled().nth(1).is_none() || row.filled().any(is_address) {
        return Vec::new();
    }
    let role = |(column, cell): (usize, &String)| {
        let chosen = choices
            .iter()
            .find(|choice| choice.names(cell) || choice.number() == Some(column));
        chosen
            .map(|choice| choice.role)
            .or_else(|| Some(role_of(cell)?.0))
    };
    row.cells.iter().enumerate().filter_map(role).collect()
}

/// How many headings a row has if it can be the header of a register table, or else 0.
pub fn strength(row: &Row, choices: &[ColumnChoice]) -> usize {
    let roles = roles_in(row, choices);
    let has_address = roles.contains(&Role::Address) || roles.contains(&Role::Offset);
    let has_more = roles
        .iter()
        .any(|role| !matches!(role, Role::Address | Role::Offset | Role::Ignore));
    if has_address && has_more {
        roles.len()
    } else {
        0
    }
}
