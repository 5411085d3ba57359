//! Which way a current counts, from remarks such as "positive: charging" and "+charge/-discharge".

use super::claim::Flow;
use super::cursor::Cursor;
use crate::import::spelling::token::Token;

const DISCHARGING: &str = "discharg* dischg dsg entlad* descarg* decharg* разряд*";
const CHARGING: &str = "charg* chg laden ladung carga* заряд*";
/// "Normal", "load", the poles and others, which share a character with the signs.
const OTHER_CHINESE: &str = "正常 正在 正极 正向 校正 修正 负载 负荷 负极";

#[derive(Clone, Copy)]
enum Mention {
    Positive,
    Negative,
    Flow(Flow),
}

/// `None` unless each clause that says it agrees.
pub fn positive(tokens: &[Token]) -> Option<Flow> {
    let clauses = tokens.split(|token| token.is_mark(",;."));
    // A lone dash starts the item of a list.
    let has_both_signs = ["+", "-"]
        .iter()
        .all(|sign| tokens.iter().any(|token| token.is_mark(sign)));
    let mut verdicts = clauses.flat_map(|clause| verdicts(&mentions(clause, has_both_signs)));
    let first = verdicts.next()?;
    verdicts.all(|verdict| verdict == first).then_some(first)
}

fn mentions(clause: &[Token], has_both_signs: bool) -> Vec<Mention> {
    let start = Cursor::new(clause);
    (0..clause.len())
        .flat_map(|position| mentions_at(start.after(position), has_both_signs))
        .collect()
}

fn mentions_at(at: Cursor, has_both_signs: bool) -> Vec<Mention> {
    let next = at.after(1);
    let stands_free =
        !at.follows(|token| token.is_word() || token.number().is_some()) || next.is_mark(":=");
    let is_sign = |sign, comparison| {
        (at.is_mark(sign) && has_both_signs && stands_free && next.number().is_none())
            || (at.is_mark(comparison) && next.token() == Some(&Token::Number(0.0)))
    };
    match at.token() {
        _ if at.is("positiv* положительн*")
            || is_sign("+", ">")
            || (at.is("plus") && next.number().is_none()) =>
        {
            vec![Mention::Positive]
        }
        _ if at.is("negativ* отрицательн*") || is_sign("-", "<") => {
            vec![Mention::Negative]
        }
        _ if at.is(DISCHARGING) => vec![Mention::Flow(Flow::Discharging)],
        _ if at.is(CHARGING) => vec![Mention::Flow(Flow::Charging)],
        Some(Token::Word { folded, .. }) if !at.is(OTHER_CHINESE) => {
            folded.chars().filter_map(chinese).collect()
        }
        _ => Vec::new(),
    }
}

fn chinese(c: char) -> Option<Mention> {
    match c {
        '正' => Some(Mention::Positive),
        '负' => Some(Mention::Negative),
        '充' => Some(Mention::Flow(Flow::Charging)),
        '放' => Some(Mention::Flow(Flow::Discharging)),
        _ => None,
    }
}

/// What is positive by each pair of a sign and a flow. A clause that is not all such pairs says nothing.
fn verdicts(mentions: &[Mention]) -> Vec<Flow> {
    // "Charge/discharge current" names the value.
    let mentions = match mentions {
        [Mention::Flow(_), Mention::Flow(_), rest @ ..] => rest,
        all => all,
    };
    let verdict = |pair: &[Mention]| match *pair {
        [Mention::Positive, Mention::Flow(flow)] | [Mention::Flow(flow), Mention::Positive] => {
            Some(flow)
        }
        [Mention::Negative, Mention::Flow(flow)] | [Mention::Flow(flow), Mention::Negative] => {
            Some(match flow {
                Flow::Charging => Flow::Discharging,
                Flow::Discharging => Flow::Charging,
            })
        }
        _ => None,
    };
    mentions
        .chunks(2)
        .map(verdict)
        .collect::<Option<_>>()
        .unwrap_or_default()
}
