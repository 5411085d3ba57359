//! Numbers as people type them: decimal commas, grouped digits and exponents.

/// Why a text gives no number, in words for the user.
#[derive(Debug, PartialEq, Eq)]
pub enum NumberFault {
    Unreadable(String),
    /// It could be either of two numbers.
    Ambiguous(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum DecimalMark {
    /// 1,234 is a little over one
    Comma,
    /// 1,234 is over a thousand
    #[value(alias = "dot")]
    Point,
    /// The table uses decimal commas, so `1.234` is in doubt.
    #[value(skip)]
    SeenComma,
    /// The table uses no decimal comma, so `1,234` is in doubt.
    #[value(skip)]
    SeenNone,
    /// The table uses both, so both are in doubt.
    #[value(skip)]
    SeenBoth,
    /// For a rough look at a column: any mark is a decimal one.
    #[value(skip)]
    Either,
}

impl DecimalMark {
    /// What the cells that leave no doubt say of those that do.
    pub fn seen_in<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let mut comma = false;
        let mut point = false;
        for cell in cells {
            let numerals = cell.split(|c: char| !c.is_ascii_digit() && c != ',' && c != '.');
            for numeral in numerals.filter(|numeral| {
                !could_be_grouped(numeral) && numeral.matches([',', '.']).count() == 1
            }) {
                let is_inside = numeral.ends_with(|c: char| c.is_ascii_digit());
                comma |= is_inside && numeral.contains(',');
                point |= is_inside && numeral.contains('.');
            }
        }
        if !comma {
            Self::SeenNone
        } else if point {
            Self::SeenBoth
        } else {
            Self::SeenComma
        }
    }

    /// Whether the mark in a number such as `1,234` is a decimal one, if that is known.
    fn is_decimal(self, mark: char) -> Option<bool> {
        match (self, mark) {
            (Self::Either, _)
            | (Self::Comma | Self::SeenComma, ',')
            | (Self::Point | Self::SeenNone, '.') => Some(true),
            (Self::Comma | Self::Point, _) => Some(false),
            _ => None,
        }
    }
}

/// Whether a numeral has the shape of `1,234` or `1.234`.
pub fn could_be_grouped(numeral: &str) -> bool {
    numeral
        .trim_start_matches('-')
        .split_once([',', '.'])
        .is_some_and(|(head, tail)| {
            (1..=3).contains(&head.len()) && !head.starts_with('0') && tail.len() == 3
        })
}

/// The number that a text starts with, and the rest.
pub fn leading_number(text: &str, decimal: DecimalMark) -> Result<(f64, &str), NumberFault> {
    let unreadable = || NumberFault::Unreadable(format!("`{text}` is not a number"));
    let (sign, rest) = match text.strip_prefix(['-', '−', '–']) {
        Some(rest) => (-1.0, rest.trim_start()),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    };
    let end = rest
        .find(|c: char| !c.is_ascii_digit() && !",. '’".contains(c))
        .unwrap_or(rest.len());
    let numeral = rest[..end].trim_end();
    let rest = &rest[end..];
    let marks: Vec<char> = numeral.chars().filter(|c| ",.".contains(*c)).collect();
    let has_fraction = match marks[..] {
        [] => false,
        [mark] if could_be_grouped(numeral) => decimal.is_decimal(mark).ok_or_else(|| {
            NumberFault::Ambiguous(format!(
                "in `{text}`, the `{mark}` could be a decimal mark or a thousands separator; name the table's \
                 decimal mark with --decimal comma or --decimal point"
            ))
        })?,
        [.., before, last] => before != last,
        [_] => true,
    };
    let (whole, fraction) = match numeral.rsplit_once([',', '.']) {
        Some(parts) if has_fraction => parts,
        _ => (numeral, ""),
    };
    let groups: Vec<&str> = whole.split(|c: char| !c.is_ascii_digit()).collect();
    if groups.iter().skip(1).any(|group| group.len() != 3) {
        return Err(unreadable());
    }
    let (exponent, rest) = rest
        .strip_prefix(['e', 'E'])
        .and_then(leading_integer)
        .unwrap_or((0, rest));
    let number: f64 = format!("{}.{fraction}e{exponent}", groups.concat())
        .parse()
        .map_err(|_| unreadable())?;
    if number.is_finite() {
        Ok((sign * number, rest.trim_start()))
    } else {
        Err(unreadable())
    }
}

/// The signed whole number that a text starts with, and the rest.
pub fn leading_integer(text: &str) -> Option<(i32, &str)> {
    let digits = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
    let (number, rest) = digits.split_at(
        digits
            .find(|c: char| !c.is_ascii_digit())
            .unwrap_or(digits.len()),
    );
    let sign = if text.starts_with(['-', '−']) {
        -1
    } else {
        1
    };
    Some((sign * number.parse::<i32>().ok()?, rest))
}
