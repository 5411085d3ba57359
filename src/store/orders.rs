//! Works out a device's word order and text order from what it sends.

use super::Image;
use crate::codec::{First, is_clean_text};
use crate::map::expr::{Expr, Position};
use crate::map::{Map, Orders};

/// Swapped floats are random numbers and can pass a test by chance, so floats must contradict the
/// integers this many times running to be believed.
const CONTRADICTIONS_NEEDED: u8 = 3;
const NO_WORD_ORDER: &str = "the word order could not be detected yet, so values of more than one register are \
    withheld: set `word_order` to \"high-first\" or \"low-first\" on the device";
const NO_TEXT_ORDER: &str = "the byte order of texts could not be detected, so they are withheld: set `text_order` \
    to \"high-first\" or \"low-first\" on the device";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Vote {
    None,
    For(First),
    Split,
}

impl Vote {
    fn count(passes: impl Iterator<Item = [bool; 2]>) -> Self {
        passes.fold(Self::None, |so_far, passes| match (so_far, passes) {
            (_, [true, true] | [false, false]) => so_far,
            (Self::None | Self::For(First::High), [true, false]) => Self::For(First::High),
            (Self::None | Self::For(First::Low), [false, true]) => Self::For(First::Low),
            _ => Self::Split,
        })
    }

    fn on(tests: &[Expr], image: &Image) -> Self {
        let passes = |test: &Expr, first| {
            test.holds(Position::default(), &image.with_orders(Orders::all(first))) == Some(true)
        };
        Self::count(
            tests
                .iter()
                .map(|test| [passes(test, First::High), passes(test, First::Low)]),
        )
    }

    fn or(self, other: Self) -> Self {
        if self == Self::None { other } else { self }
    }

    fn order(self) -> Option<First> {
        if let Self::For(first) = self {
            Some(first)
        } else {
            None
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Detector {
    pub orders: Orders,
    pub trouble: Option<&'static str>,
    /// Something that a test may rest on has been read since the last look.
    pub has_news: bool,
    integers: Vote,
    floats: Vote,
    pub contradictions: u8,
    has_texts: bool,
}

impl Detector {
    pub fn new(map: &Map) -> Self {
        let orders = Orders {
            integers: map.word_order,
            floats: map.word_order,
            text: map.text_order,
            little_endian: false,
        };
        Self {
            orders,
            trouble: None,
            has_news: false,
            integers: Vote::None,
            floats: Vote::None,
            contradictions: 0,
            has_texts: false,
        }
    }

    pub fn next(mut self, image: &Image, texts_changed: bool) -> Self {
        let map = image.map();
        if map.word_order.is_none() && self.has_news {
            self.has_news = false;
            self.detect_word_order(image);
        }
        if map.text_order.is_none() && texts_changed {
            self.detect_text_order(image);
        }
        self.trouble = match self.orders {
            Orders { integers: None, .. } | Orders { floats: None, .. } => Some(NO_WORD_ORDER),
            Orders { text: None, .. } if self.has_texts => Some(NO_TEXT_ORDER),
            _ => None,
        };
        self
    }

    fn detect_word_order(&mut self, image: &Image) {
        let map = image.map();
        self.integers = Vote::on(&map.integer_order_tests, image).or(self.integers);
        let vote = Vote::on(&map.float_order_tests, image);
        let believed = self.floats.or(self.integers);
        let contradicts = vote != Vote::None && believed != Vote::None && vote != believed;
        if contradicts && self.contradictions + 1 < CONTRADICTIONS_NEEDED {
            self.contradictions += 1;
            self.orders.floats = None;
        } else {
            self.contradictions = 0;
            self.floats = vote.or(self.floats);
            self.orders.floats = self.floats.or(self.integers).order();
        }
        self.orders.integers = self.integers.or(self.floats).order();
    }

    fn detect_text_order(&mut self, image: &Image) {
        // ASCII can vote wrongly, when bytes are left over after its end; other scripts cannot.
        let vote = |ascii: bool| {
            let texts = image
                .fresh_texts()
                .filter(|(_, bytes)| bytes.len() > 1 && bytes.is_ascii() == ascii);
            Vote::count(texts.map(|(_, bytes)| {
                [First::High, First::Low].map(|first| is_clean_text(bytes, first))
            }))
        };
        self.orders.text = vote(false).or(vote(true)).order();
        self.has_texts = image
            .fresh_texts()
            .any(|(_, bytes)| bytes.iter().take(2).any(|&byte| byte != 0));
    }
}
