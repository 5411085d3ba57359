//! Scales, offsets, units and examples in prose.

use super::claim::Claim;
use super::cursor::Cursor;
use crate::import::spelling::formula::{self, RAW_WORDS};
use crate::import::spelling::number::{are_close, is_power_of_ten, raised};
use crate::import::spelling::token::Token;
use crate::import::spelling::unit;

const OFFSET_WORDS: &str =
    "offset bias biased shifted versatz desplazamiento decalage смещени* 偏移 偏置";
const SUBTRACT_WORDS: &str = "subtract* minus abziehen restar вычесть 减";
const DIVIDE_WORDS: &str =
    "divide* divisor divider dividir dividido diviser divise geteilt teiler делить разделить 除";
const FACTOR_WORDS: &str = "scale scaled scaling factor faktor facteur gain multipl* coefficient skalier* escala \
                            умнож* множитель коэффициент 系数 倍率 乘 放大 扩大";
const STEP_WORDS: &str =
    "unit units in resolution precision lsb einheit auflosung unidad 单位 精度 分辨率";
const FILLERS: &str = "a of by is the it with factor value raw register result plus von um mit durch de por entre \
    par на 为 量";
/// A number after one of these is a value that the register can have.
const VALUE_WORDS: &str = "default max min maximum minimum to bis than above below within every about approx \
                           version firmware since accuracy 默认 至 到";
const EQUALS_WORDS: &str =
    "means is equals represents indicates entspricht significa означает 表示 代表 即";

const USUAL_BIASES: [f64; 14] = [
    30.0, 40.0, 50.0, 55.0, 100.0, 273.0, 400.0, 500.0, 1000.0, 2730.0, 2731.0, 3000.0, 30_000.0,
    32_768.0,
];

/// A claim, and the position after its last token.
type Found<'t, 'a> = Option<(Claim<'a>, Cursor<'t, 'a>)>;

pub fn claims<'a>(tokens: &[Token<'a>]) -> Vec<Claim<'a>> {
    let lists_codes = lists_codes(tokens);
    let mut claims = Vec::new();
    let mut at = Cursor::new(tokens);
    while at.token().is_some() {
        let found = formula(at)
            .or_else(|| worked_example(at))
            .or_else(|| bias(at))
            .or_else(|| possible_bias(at))
            .or_else(|| other_number_format(at))
            .or_else(|| named_factor(at))
            .or_else(|| factor_after_mark(at))
            .or_else(|| counted_decimals(at))
            .or_else(|| {
                (!lists_codes)
                    .then(|| example(at).or_else(|| step(at)))
                    .flatten()
            })
            .or_else(|| alternative(at).filter(|_| claims.iter().any(Claim::changes_scale)))
            .or_else(|| lone_unit(at).filter(|_| !lists_codes));
        at = found.as_ref().map_or(at.after(1), |(_, after)| *after);
        claims.extend(found.map(|(claim, _)| claim));
    }
    claims
}

/// `0 = 50 Hz, 1 = 60 Hz` gives no scale.
fn lists_codes(tokens: &[Token]) -> bool {
    let is_code = |pair: &&[Token]| {
        // Larger numbers before `=` are examples.
        let is_small = |code: f64| (code < 10.0 || pair[1].is_mark(":")) && code.fract() == 0.0;
        pair[0].number().is_some_and(is_small) && pair[1].is_mark("=:")
    };
    tokens.windows(2).filter(is_code).count() > 1
}

/// `(raw - 30000) * 0.1 → A`
fn formula<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let (linear, used) = formula::leading(at.rest())?;
    let after = at.after(used);
    let is_raw = at.rest()[..used].iter().any(|token| token.is(RAW_WORDS));
    let is_equation = at.before().take(2).any(|token| token.is_mark("="));
    let goes_on = after.is_mark("*^&")
        || after
            .rest()
            .starts_with(&[Token::Mark('>'), Token::Mark('>')]);
    if goes_on {
        return Some((Claim::Unclear("a formula"), after));
    }
    // "Value -1 means no sensor" is no sum, and "R/W register/2" no fraction.
    let is_sum = linear.scale == 1.0;
    if (is_sum && (linear.offset == 0.0 || !(is_raw || is_equation)))
        || at.is_mark("-")
        || (linear.scale < 0.0 && !is_raw)
    {
        return None;
    }
    if !is_raw && linear.offset == 0.0 && linear.scale > 1.0 {
        return Some((Claim::Factor(linear.scale), after));
    }
    // "Register = value + 40" goes the other way.
    if !is_raw
        && is_equation
        && at
            .before()
            .take(4)
            .any(|token| token.is("raw register reg 寄存器"))
    {
        return Some((Claim::Unclear("a formula"), after));
    }
    let (unit, past_unit) = after.after(after.is_mark("→=(").into()).unit();
    Some((
        Claim::Formula(linear, unit),
        if unit.is_some() { past_unit } else { after },
    ))
}

/// `350 * 0.1 = 35.0 V`
fn worked_example<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let (linear, raw, used) = formula::worked(at.rest())?;
    let equals = at.after(used);
    let (value, after) = equals
        .after(1)
        .signed_number()
        .filter(|_| equals.is_mark("="))?;
    let (unit, after) = after.unit();
    let claim = match linear.of(raw) {
        _ if linear.scale == 1.0 && unit.is_none() => return None,
        result if are_close(result, value) => Claim::Formula(linear, unit),
        result if unit == Some("%") && are_close(result * 100.0, value) => {
            Claim::Formula(linear, Some("ratio"))
        }
        _ => Claim::Unclear("a sum that does not add up"),
    };
    Some((claim, after))
}

/// `490 = 49.0 °C`
fn example<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let (raw, link) = at.number().filter(|(raw, _)| raw.fract() == 0.0)?;
    let is_linked = link.is_mark("=→≙") || link.is(EQUALS_WORDS);
    let is_bit = at.follows(|token| token.is("bit") || token.is_mark("-~"));
    let is_zero = link.after(1).is("zero");
    let value = link
        .after(1)
        .signed_number()
        .or(is_zero.then(|| (0.0, link.after(2))));
    let (value, after) = value.filter(|_| is_linked && !is_bit)?;
    let (unit, after) = after.unit();
    let is_measured = unit.is_some() || value.fract() != 0.0 || is_zero;
    let shows_offset = (raw == 0.0 && value < 0.0) || (value == 0.0 && raw >= 20.0);
    let is_telling = raw >= 100.0 || is_power_of_ten(value / raw) || shows_offset;
    (is_measured && is_telling).then_some((Claim::Example { raw, value, unit }, after))
}

/// `offset 40`, `30000 offset` or `subtract 40`
fn bias<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let (amount, unit, after) = if at.is(OFFSET_WORDS) || at.is(SUBTRACT_WORDS) {
        let is_position =
            at.follows(|token| token.is("address addr byte bit word register utc zone"));
        let (amount, after) = at
            .after(1)
            .skip(FILLERS)
            .signed_number()
            .filter(|_| !is_position)?;
        let (unit, after) = after.unit();
        (amount, unit, after)
    } else if at.is_mark("+-")
        && at.follows(Token::is_word)
        && at.before().take(4).any(|token| token.is_mark("="))
    {
        // "Sent = temperature + 40" does not say which side is the register.
        let (amount, after) = at.signed_number()?;
        return (amount.abs() >= 20.0 && after.ends_clause())
            .then_some((Claim::Unclear("an offset"), after));
    } else {
        let (amount, after) = at.number()?;
        let (unit, word) = after.unit();
        let has_own_number = word.after(1).skip(FILLERS).signed_number().is_some();
        (word.is(OFFSET_WORDS) && !has_own_number && amount >= 10.0).then_some((
            amount,
            unit,
            word.after(1),
        ))?
    };
    match amount.abs() {
        0.0 => None,
        ..10.0 => Some((Claim::Unclear("an offset"), after)),
        amount => Some((Claim::Bias(amount, unit), after)),
    }
}

/// `T + 40`, or `starts at -40`
fn possible_bias<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let (amount, after) = at.signed_number().filter(|_| at.is_mark("+-"))?;
    let (_, after) = after.unit();
    let ends_range = at
        .before()
        .take(2)
        .any(|token| token.number().is_some() || token.is_mark("~…") || token.is("to bis"));
    let is_bias = USUAL_BIASES.contains(&amount.abs()) && after.ends_clause() && !ends_range;
    is_bias.then_some((Claim::PossibleBias(amount.abs()), after))
}

/// `Q8.8`, `half degrees`, `in kelvin`
fn other_number_format<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let next = at.after(1);
    let is_q_format =
        at.is("q4 q7 q8 q15 q16") && (next.is_mark(".") || at.is("q15") || next.is("format"));
    let claim = match at.token()? {
        _ if is_q_format
            || (at.is("fixed") && next.after(next.is_mark("-").into()).is("point")) =>
        {
            Claim::Unclear("a fixed point")
        }
        _ if at.is("half quarter") && next.is("degree degrees percent") => Claim::Unclear("a step"),
        _ if at.is("kelvin kelvins 开尔文") => Claim::Unit("K"),
        _ if at.is("fahrenheit") => Claim::Unit("°F"),
        _ => return None,
    };
    Some((claim, next))
}

/// A number that scales, or a fraction such as `1/10`.
fn fraction<'t, 'a>(at: Cursor<'t, 'a>) -> Option<(f64, Cursor<'t, 'a>)> {
    match at.rest() {
        // A date, or a list.
        [
            Token::Number(_),
            Token::Mark('/'),
            Token::Number(_),
            Token::Mark('/'),
            Token::Number(_),
            ..,
        ] => None,
        [
            Token::Number(1.0),
            Token::Mark('/'),
            Token::Number(divisor),
            ..,
        ] if !at.follows(|token| token.is_mark("/")) => Some((1.0 / divisor, at.after(3))),
        [Token::Number(10.0), Token::Mark('^'), ..] => {
            let (exponent, after) = at.after(2).signed_number()?;
            Some((raised(10.0, exponent as i32), after))
        }
        _ => at.number(),
    }
    .filter(|(number, _)| number.is_normal())
}

fn step_or_factor<'t, 'a>(number: f64, after: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let (unit, after) = after.unit();
    let is_step = number <= 1.0 || unit.is_some_and(unit::is_milli);
    Some((
        if is_step {
            Claim::Step(number, unit)
        } else {
            Claim::Factor(number)
        },
        after,
    ))
}

/// `divide by 10`, `scale: 0.1`, `in 10 mV` or `tenths`
fn named_factor<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let parts = [
        (0.1, "tenth tenths zehntel decimas"),
        (0.01, "hundredths hundertstel centesimas"),
        (0.001, "thousandths"),
    ];
    if let Some((step, _)) = parts.iter().find(|(_, list)| at.is(list)) {
        return Some((Claim::Step(*step, None), at.after(1)));
    }
    let (number, after) = fraction(at.after(1).skip(FILLERS))?;
    let is_round = number < 1.0 || (number > 1.0 && is_power_of_ten(number));
    if at.is(DIVIDE_WORDS) {
        Some((Claim::Step(1.0 / number, None), after))
    } else if at.is(FACTOR_WORDS) && !at.follows(|token| token.is("power full crest")) {
        let is_range = after.is_mark("-~") || after.is("to");
        step_or_factor(number, after)
            .filter(|_| !is_range && (is_round || at.is("multipl* умнож* 乘")))
    } else {
        let (unit, after) = after.unit();
        let is_step = is_round
            && (number < 1.0
                || (unit.is_some() && (!at.is("in") || unit.is_some_and(unit::is_milli))));
        (at.is(STEP_WORDS) && is_step).then_some((Claim::Step(number, unit), after))
    }
}

/// `* 0.1`, `/100` or `10 times`
fn factor_after_mark<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    if let Some((number, word)) = at.number() {
        let is_factor = number >= 10.0 && is_power_of_ten(number) && word.is("倍 fach");
        return is_factor.then_some((Claim::Factor(number), word.after(1)));
    }
    let is_operator = at.is_mark("*/") || at.is("x");
    let (number, after) = fraction(at.after(1)).filter(|_| is_operator)?;
    let is_path = after.is_mark("/") && after.after(1).token().is_some_and(Token::is_word);
    // "5 A/100 A" lists two sizes.
    let is_between_numbers = at.before().take(2).any(|token| token.number().is_some());
    let is_scale = number < 1.0
        || (number > 1.0
            && (is_power_of_ten(number) || (number >= 256.0 && number.log2().fract() == 0.0)));
    if is_path || !is_scale || (is_between_numbers && (number > 1.0 || at.is_mark("/"))) {
        return None;
    }
    if at.is_mark("/") && number > 1.0 {
        return Some((Claim::Step(1.0 / number, None), after));
    }
    step_or_factor(number, after)
}

/// The 0.004 of "scale 0.01 or 0.004".
fn alternative<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let (number, after) = at
        .number()
        .filter(|(number, _)| *number > 0.0 && *number < 1.0)?;
    at.follows(|token| token.is("or vs oder или 或") || token.is_mark("/"))
        .then_some((Claim::Factor(number), after))
}

/// `2 decimals`
fn counted_decimals<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let spelled = ["one", "two", "three"]
        .iter()
        .zip(1..)
        .find(|(word, _)| at.is(word));
    let count = spelled
        .map(|(_, count)| count)
        .or_else(|| Some(at.number()?.0 as i32))?;
    let word = at.after(1).skip("implied");
    let is_decimals =
        (1..=6).contains(&count) && word.is("decimal decimals decimales nachkomma* 位小数");
    is_decimals.then(|| (Claim::Step(raised(10.0, -count), None), word.after(1)))
}

/// `0.1 V` or `10 mA`, where it is not a limit or the end of a range.
fn step<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let (number, after) = fraction(at)?;
    let (unit, after) = after.unit();
    let is_value = at.before().take(2).any(|token| token.is(VALUE_WORDS))
        || at.follows(|token| token.is_mark("-~±<>≤≥…+"));
    let starts_range = after.is_mark("-~…")
        || after.is("to bis")
        || after
            .rest()
            .starts_with(&[Token::Mark('.'), Token::Mark('.')]);
    let is_per_count =
        (after.is_mark("/") || after.is("per")) && after.after(1).is("bit lsb count digit 位");
    let stands_alone = at.starts_clause() && after.ends_clause();
    let is_step = match unit {
        _ if is_per_count => true,
        _ if is_value || starts_range => false,
        // With no unit and amid other words, it may be anything.
        None if number < 1.0 && is_power_of_ten(number) && !at.starts_clause() => {
            return Some((Claim::Factor(number), after));
        }
        _ if number < 1.0 && is_power_of_ten(number) => true,
        Some(_) if number <= 1.0 => stands_alone,
        Some(unit) => stands_alone && is_power_of_ten(number) && unit::is_milli(unit),
        None => false,
    };
    if is_step {
        return Some((Claim::Step(number, unit), after));
    }
    // "100 W" may be the step, or the default.
    let is_whole_cell = at.is_start() && after.token().is_none();
    (is_whole_cell && unit.is_some() && is_power_of_ten(number) && unit != Some("%"))
        .then_some((Claim::Factor(number), after))
}

/// `(kWh)`, `in V`, `0-100 %`, or a cell that starts with a unit alone.
fn lone_unit<'t, 'a>(at: Cursor<'t, 'a>) -> Found<'t, 'a> {
    let is_opened = at.is_start()
        || at.follows(|token| token.is_mark("([,;") || token.is(STEP_WORDS) || token.is("raw"));
    let is_named = at.follows(|token| token.is_mark(":"))
        && at.before().nth(1).is_some_and(|token| token.is(STEP_WORDS));
    let before: Vec<&Token> = at.before().take(3).collect();
    let is_dash = |token: &Token| token.is_mark("-~…") || token.is("to bis 至");
    let ends_range =
        matches!(before[..], [Token::Number(_), dash, Token::Number(_)] if is_dash(dash));
    if !(is_opened || is_named || ends_range) {
        return None;
    }
    let (unit, after) = at.unit();
    let has_factor = after.is_mark("/*") && after.after(1).number().is_some();
    // These are as often words.
    let is_word = at.is("min minute second hour day days ratio") && !ends_range;
    let claim = if ends_range || at.is_start() || at.follows(|token| token.is_mark(",;")) {
        Claim::LooseUnit(unit?)
    } else {
        Claim::Unit(unit?)
    };
    ((after.ends_clause() || has_factor) && !is_word).then_some((claim, after))
}
