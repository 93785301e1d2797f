//! Whether a certificate is for a host, by the rules of libpq.

use std::net::IpAddr;

use x509_cert::{
    der::oid::db::rfc4519::COMMON_NAME,
    ext::pkix::{SubjectAltName, name::GeneralName},
};

use crate::postgres::tls::certificate::Certificate;

/// The common name counts only if no alternative name is of the host's kind: a name, or an address.
pub(super) fn verify(certificate: &Certificate, host: &str) -> Result<(), String> {
    let address = host.parse::<IpAddr>().ok().map(|address| match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    });
    let mut has_same_kind = false;
    let mut is_match = false;
    for name in certificate.extension::<SubjectAltName>()?.unwrap_or_default().0 {
        match name {
            GeneralName::DnsName(pattern) => {
                has_same_kind |= address.is_none();
                is_match |= matches(pattern.as_str(), host);
            }
            GeneralName::IpAddress(octets) => {
                has_same_kind |= address.is_some();
                is_match |= address.as_deref() == Some(octets.as_bytes());
            }
            _ => {}
        }
    }
    if !has_same_kind {
        is_match |= common_name(certificate).is_some_and(|pattern| matches(pattern, host));
    }
    match is_match {
        true => Ok(()),
        false => Err(certificate.fault(&format!("is not valid for name `{host}`"))),
    }
}

fn common_name(certificate: &Certificate) -> Option<&str> {
    let mut attributes = certificate.fields.subject.0.iter().flat_map(|part| part.0.iter());
    let name = attributes.find(|attribute| attribute.oid == COMMON_NAME)?;
    str::from_utf8(name.value.value()).ok()
}

/// A leading `*` stands for one label.
fn matches(pattern: &str, host: &str) -> bool {
    match (pattern.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((label, rest))) => {
            !label.is_empty() && !domain.is_empty() && domain.eq_ignore_ascii_case(rest)
        }
        _ => pattern.eq_ignore_ascii_case(host),
    }
}
