//! The few fields that every version of an X.509 certificate has (RFC 5280, 4.1). webpki gives them only
//! for version 3. Only the operator's own files are read here, never what a peer sends.

use std::time::Duration;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use rustls::CertificateError;
use rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer, UnixTime};

const INTEGER: u8 = 0x02;
const UTC_TIME: u8 = 0x17;
const GENERALIZED_TIME: u8 = 0x18;
const SEQUENCE: u8 = 0x30;
const VERSION: u8 = 0xa0;

#[derive(Debug, Clone)]
pub struct Certificate {
    pub der: CertificateDer<'static>,
    pub issuer: Vec<u8>,
    pub public_key: SubjectPublicKeyInfoDer<'static>,
    not_before: UnixTime,
    not_after: UnixTime,
}

impl Certificate {
    pub fn parse(der: &CertificateDer<'static>) -> Option<Self> {
        let mut signed = take(&mut &der[..], SEQUENCE)?.content;
        let mut fields = take(&mut signed, SEQUENCE)?.content;
        let _version_unless_1 = take(&mut fields, VERSION);
        let _serial_number = take(&mut fields, INTEGER)?;
        let _signature_algorithm = take(&mut fields, SEQUENCE)?;
        let issuer = take(&mut fields, SEQUENCE)?;
        let mut validity = take(&mut fields, SEQUENCE)?.content;
        let _subject = take(&mut fields, SEQUENCE)?;
        let public_key = take(&mut fields, SEQUENCE)?;
        Some(Self {
            der: der.clone(),
            issuer: issuer.whole.to_vec(),
            public_key: public_key.whole.to_vec().into(),
            not_before: take_time(&mut validity)?,
            not_after: take_time(&mut validity)?,
        })
    }

    pub fn check_dates(&self, time: UnixTime) -> Result<(), CertificateError> {
        let (not_before, not_after) = (self.not_before, self.not_after);
        if time < not_before {
            Err(CertificateError::NotValidYetContext { time, not_before })
        } else if time > not_after {
            Err(CertificateError::ExpiredContext { time, not_after })
        } else {
            Ok(())
        }
    }
}

struct Element<'a> {
    /// With its tag and length.
    whole: &'a [u8],
    content: &'a [u8],
}

/// Takes the next DER element off `input`, if it has this tag.
fn take<'a>(input: &mut &'a [u8], tag: u8) -> Option<Element<'a>> {
    let (header, length) = match *input.strip_prefix(&[tag])? {
        [length @ 0..=0x7f, ..] => (2, u16::from(length)),
        [0x81, length, ..] => (3, u16::from(length)),
        [0x82, high, low, ..] => (4, u16::from_be_bytes([high, low])),
        _ => return None,
    };
    let (whole, rest) = input.split_at_checked(header + usize::from(length))?;
    *input = rest;
    let content = whole.get(header..)?;
    Some(Element { whole, content })
}

fn take_time(input: &mut &[u8]) -> Option<UnixTime> {
    let (century, time) = match take(input, UTC_TIME) {
        Some(time) if time.content < b"50".as_slice() => ("20", time),
        Some(time) => ("19", time),
        None => ("", take(input, GENERALIZED_TIME)?),
    };
    let text = format!("{century}{}", str::from_utf8(time.content).ok()?);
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
            let time = take_time(&mut &element(tag, text.as_bytes())[..]);
            assert_eq!(time.map(|time| time.as_secs()), expected, "{text}");
        }
        let never = element(GENERALIZED_TIME, b"99991231235959Z");
        assert!(take_time(&mut &never[..]).unwrap().as_secs() > 250_000_000_000);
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
