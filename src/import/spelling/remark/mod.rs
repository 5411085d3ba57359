//! What a name, a description or any other prose says that could change a number.

mod arithmetic;
mod claim;
mod cursor;
mod direction;
mod encoding;

pub use claim::{Claim, Flow};

use super::token::tokens;

pub fn claims(text: &str) -> Vec<Claim<'_>> {
    let tokens = tokens(text);
    let mut claims = arithmetic::claims(&tokens);
    claims.extend(encoding::claims(&tokens));
    if let Some(flow) = direction::positive(&tokens) {
        claims.extend([Claim::Signed, Claim::Positive(flow)]);
    }
    claims
}

#[cfg(test)]
mod tests;
