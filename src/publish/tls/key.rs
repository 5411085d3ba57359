//! Which public keys ring can check a signature with.

use der::asn1::{BitStringRef, SequenceRef, UintRef};
use der::{Decode, SliceReader};
use rustls::pki_types::{SubjectPublicKeyInfoDer, alg_id};

use super::certificate::enter;
use super::crypto_provider;

pub const OTHER_KEY: &str =
    "a key that cellbus cannot check, such as P-521, RSA-PSS or RSA of under 2048 bits";
pub const NEW_KEY: &str = "make a new certificate with a P-256 key";
const RSA_BYTES: std::ops::RangeInclusive<usize> = 256..=1024;

#[derive(Debug, thiserror::Error)]
#[error("has {OTHER_KEY}; {NEW_KEY}")]
pub struct UnsupportedKey;

pub fn check_key(key: &SubjectPublicKeyInfoDer) -> Result<(), UnsupportedKey> {
    match is_supported(key) {
        Ok(true) => Ok(()),
        Ok(false) | Err(_) => Err(UnsupportedKey),
    }
}

fn is_supported(key: &[u8]) -> der::Result<bool> {
    let mut fields = enter(&mut SliceReader::new(key)?)?;
    let kind = <&SequenceRef>::decode(&mut fields)?.as_bytes();
    if kind == &*alg_id::RSA_ENCRYPTION {
        let numbers = BitStringRef::decode(&mut fields)?.raw_bytes();
        let modulus = UintRef::decode(&mut enter(&mut SliceReader::new(numbers)?)?)?;
        return Ok(RSA_BYTES.contains(&modulus.as_bytes().len()));
    }
    let known = crypto_provider().signature_verification_algorithms.all;
    Ok((known.iter()).any(|algorithm| kind == &*algorithm.public_key_alg_id()))
}
