//! A position in a remark's tokens, with a look to either side.

use crate::import::spelling::token::Token;
use crate::import::spelling::unit;

#[derive(Clone, Copy)]
pub struct Cursor<'t, 'a> {
    tokens: &'t [Token<'a>],
    position: usize,
}

impl<'t, 'a> Cursor<'t, 'a> {
    pub fn new(tokens: &'t [Token<'a>]) -> Self {
        Self {
            tokens,
            position: 0,
        }
    }

    pub fn rest(self) -> &'t [Token<'a>] {
        self.tokens.get(self.position..).unwrap_or_default()
    }

    pub fn after(self, count: usize) -> Self {
        let position = self.position + count;
        Self { position, ..self }
    }

    pub fn token(self) -> Option<&'t Token<'a>> {
        self.rest().first()
    }

    /// The tokens before this one, the nearest first.
    pub fn before(self) -> impl Iterator<Item = &'t Token<'a>> {
        self.tokens.iter().take(self.position).rev()
    }

    pub fn is(self, list: &str) -> bool {
        self.token().is_some_and(|token| token.is(list))
    }

    pub fn is_mark(self, marks: &str) -> bool {
        self.token().is_some_and(|token| token.is_mark(marks))
    }

    pub fn follows(self, test: impl Fn(&Token<'a>) -> bool) -> bool {
        self.before().next().is_some_and(test)
    }

    pub fn is_start(self) -> bool {
        self.position == 0
    }

    pub fn starts_clause(self) -> bool {
        self.is_start() || self.follows(|token| token.is_mark(",;([."))
    }

    pub fn ends_clause(self) -> bool {
        let is_full_stop = self.is_mark(".") && self.after(1).number().is_none();
        self.token().is_none() || self.is_mark(",;()[]") || is_full_stop
    }

    /// Past up to four words of the list, and marks that only link.
    pub fn skip(self, fillers: &str) -> Self {
        let is_filler = |token: &&Token| token.is(fillers) || token.is_mark(":=(*");
        self.after(self.rest().iter().take(4).take_while(is_filler).count())
    }

    pub fn number(self) -> Option<(f64, Self)> {
        Some((self.token()?.number()?, self.after(1)))
    }

    pub fn signed_number(self) -> Option<(f64, Self)> {
        let sign = if self.is_mark("-") { -1.0 } else { 1.0 };
        let (number, after) = self.after(self.is_mark("+-").into()).number()?;
        Some((sign * number, after))
    }

    /// The unit that stands here, if any, and the position after it.
    pub fn unit(self) -> (Option<&'a str>, Self) {
        match self.token() {
            _ if self.is("degrees degree deg grad °") && self.after(1).is("c celsius") => {
                (Some("°C"), self.after(2))
            }
            Some(Token::Word { written, .. }) => match unit::known(written) {
                Some(unit) => (Some(unit), self.after(1)),
                None => (None, self),
            },
            _ => (None, self),
        }
    }
}
