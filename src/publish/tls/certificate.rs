//! The few fields that every version of an X.509 certificate has (RFC 5280, 4.1). webpki gives them only
//! for version 3.
//!
//! `der` reads the encoding. x509-cert, which is built on it, refuses a whole certificate for a date before 1970,
//! though `openssl ca` makes such dates and webpki takes them in an authority.

use std::time::Duration;

use der::asn1::{AnyRef, SequenceRef};
use der::{Decode, Reader, SliceReader, Tag, TagNumber, Tagged};
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use rustls::CertificateError;
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer, UnixTime};

const VERSION: TagNumber = TagNumber(0);
const EXTENSIONS: TagNumber = TagNumber(3);
/// The identifier 2.5.29.19.
const BASIC_CONSTRAINTS: &[u8] = &[0x55, 0x1d, 0x13];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// It says `CA:TRUE`, or like an old root says nothing.
    Authority,
    /// It says `CA:FALSE`.
    Leaf,
}

#[derive(Debug, Clone)]
pub struct Certificate {
    pub der: CertificateDer<'static>,
    pub issuer: Vec<u8>,
    pub public_key: SubjectPublicKeyInfoDer<'static>,
    pub role: Role,
    /// `None` if they are in a form that RFC 5280 forbids.
    dates: Option<(UnixTime, UnixTime)>,
}

impl Certificate {
    pub fn parse(der: &CertificateDer) -> Option<Self> {
        Self::decode(der).ok()
    }

    fn decode(der: &CertificateDer) -> der::Result<Self> {
        let mut fields = enter(&mut enter(&mut SliceReader::new(der)?)?)?;
        if Tag::peek(&fields)? == VERSION.context_specific(true) {
            fields.tlv_bytes()?;
        }
        let _serial_number = fields.tlv_bytes()?;
        let _signature_algorithm = fields.tlv_bytes()?;
        let issuer = fields.tlv_bytes()?;
        let mut validity = enter(&mut fields)?;
        let _subject = fields.tlv_bytes()?;
        let public_key = fields.tlv_bytes()?;
        Ok(Self {
            der: der.clone().into_owned(),
            issuer: issuer.to_vec(),
            public_key: public_key.to_vec().into(),
            role: role(fields)?,
            dates: time(validity.decode()?).zip(time(validity.decode()?)),
        })
    }

    pub fn not_after(&self) -> Option<UnixTime> {
        self.dates.map(|(_, not_after)| not_after)
    }

    pub fn check_dates(&self, time: UnixTime) -> Result<(), CertificateError> {
        let (not_before, not_after) = self.dates.ok_or(CertificateError::BadEncoding)?;
        if time < not_before {
            Err(CertificateError::NotValidYetContext { time, not_before })
        } else if time > not_after {
            Err(CertificateError::ExpiredContext { time, not_after })
        } else {
            Ok(())
        }
    }
}

/// A reader for the inside of the next element, which is a sequence.
pub(super) fn enter<'a>(reader: &mut SliceReader<'a>) -> der::Result<SliceReader<'a>> {
    SliceReader::new(<&SequenceRef>::decode(reader)?.as_bytes())
}

/// From the fields after the public key.
fn role(mut fields: SliceReader) -> der::Result<Role> {
    while !fields.is_finished() {
        let field: AnyRef = fields.decode()?;
        if field.tag() == EXTENSIONS.context_specific(true) {
            return role_among(enter(&mut SliceReader::new(field.value())?)?);
        }
    }
    Ok(Role::Authority)
}

fn role_among(mut extensions: SliceReader) -> der::Result<Role> {
    while !extensions.is_finished() {
        let mut extension = enter(&mut extensions)?;
        if AnyRef::decode(&mut extension)?.value() != BASIC_CONSTRAINTS {
            continue;
        }
        let _is_critical: Option<bool> = extension.decode()?;
        let value: AnyRef = extension.decode()?;
        // `CA:FALSE` is the default, and so is usually left out.
        let is_authority: Option<bool> = enter(&mut SliceReader::new(value.value())?)?.decode()?;
        if is_authority != Some(true) {
            return Ok(Role::Leaf);
        }
    }
    Ok(Role::Authority)
}

/// `der`'s own times begin in 1970.
fn time(element: AnyRef) -> Option<UnixTime> {
    let century = match element.tag() {
        Tag::UtcTime if element.value() < b"50".as_slice() => "20",
        Tag::UtcTime => "19",
        Tag::GeneralizedTime => "",
        _ => return None,
    };
    let text = format!("{century}{}", str::from_utf8(element.value()).ok()?);
    let date = DateTime::strptime("%Y%m%d%H%M%SZ", text).ok()?;
    // "No expiry" is written as the last second of 9999, which is past the end of jiff's timestamps.
    let timestamp = TimeZone::UTC.to_timestamp(date);
    let seconds = timestamp.unwrap_or(jiff::Timestamp::MAX).as_second();
    let seconds = u64::try_from(seconds).unwrap_or(0);
    Some(UnixTime::since_unix_epoch(Duration::from_secs(seconds)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTEGER: u8 = 0x02;
    const UTC_TIME: u8 = 0x17;
    const GENERALIZED_TIME: u8 = 0x18;
    const SEQUENCE: u8 = 0x30;

    fn seconds(tag: u8, text: &str) -> Option<u64> {
        let element = element(tag, text.as_bytes());
        time(AnyRef::from_der(&element).unwrap()).map(|time| time.as_secs())
    }

    fn element(tag: u8, content: &[u8]) -> Vec<u8> {
        [&[tag, content.len() as u8], content].concat()
    }

    #[test]
    fn times_are_read_as_gnu_date_reads_them() {
        for (tag, text, expected) in [
            (UTC_TIME, "491231235959Z", Some(2_524_607_999)),
            (UTC_TIME, "991231235959Z", Some(946_684_799)),
            (UTC_TIME, "500101000000Z", Some(0)),
            (GENERALIZED_TIME, "20500101000000Z", Some(2_524_608_000)),
            (UTC_TIME, "491331235959Z", None),
            (UTC_TIME, "", None),
        ] {
            assert_eq!(seconds(tag, text), expected, "{text}");
        }
        assert!(seconds(GENERALIZED_TIME, "99991231235959Z").unwrap() > 250_000_000_000);
    }

    #[test]
    fn a_certificate_that_is_cut_short_is_refused() {
        let time = element(UTC_TIME, b"260101000000Z");
        let fields = [
            element(INTEGER, &[1]),
            element(SEQUENCE, b"algorithm"),
            element(SEQUENCE, b"issuer"),
            element(SEQUENCE, &time.repeat(2)),
            element(SEQUENCE, b"subject"),
            element(SEQUENCE, b"key"),
        ]
        .concat();
        let parse = |fields: &[u8]| {
            Certificate::parse(&element(SEQUENCE, &element(SEQUENCE, fields)).into())
        };
        assert_eq!(&*parse(&fields).unwrap().public_key, b"\x30\x03key");
        assert!((0..fields.len()).all(|end| parse(&fields[..end]).is_none()));
    }
}
