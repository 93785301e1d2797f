//! Follows a server's certificate to a trusted authority, by the rules of OpenSSL. Unlike the rules of
//! the web, they allow certificates of version 1, and one that is its own authority.
//!
//! A certificate with a restriction that is not understood here is refused.

use std::time::Duration;

use x509_cert::{
    Version,
    der::oid::{AssociatedOid, ObjectIdentifier, db::rfc5280::ID_KP_SERVER_AUTH},
    ext::pkix::{
        BasicConstraints, CertificatePolicies, ExtendedKeyUsage, KeyUsage, NameConstraints,
        SubjectAltName,
    },
};

use crate::postgres::tls::certificate::{Algorithms, Certificate};

const MAX_CHAIN_LENGTH: usize = 10;
const UNDERSTOOD: [ObjectIdentifier; 5] = [
    BasicConstraints::OID,
    CertificatePolicies::OID,
    ExtendedKeyUsage::OID,
    KeyUsage::OID,
    SubjectAltName::OID,
];

/// Returns the chain, from the server's certificate on. `now` counts from 1970.
pub(super) fn verify<'a>(
    server: &'a Certificate,
    intermediates: &'a [Certificate],
    authorities: &'a [Certificate],
    now: Duration,
    algorithms: Algorithms<'_>,
) -> Result<Vec<&'a Certificate>, String> {
    let chain = build(server, intermediates, authorities, now, algorithms)?;
    for (depth, certificate) in chain.iter().enumerate() {
        check_dates(certificate, now)?;
        check_extensions(certificate)?;
        match depth {
            0 => check_server(certificate)?,
            _ => check_issuer(certificate, depth - 1, depth == chain.len() - 1)?,
        }
    }
    Ok(chain)
}

fn build<'a>(
    server: &'a Certificate,
    intermediates: &'a [Certificate],
    authorities: &'a [Certificate],
    now: Duration,
    algorithms: Algorithms<'_>,
) -> Result<Vec<&'a Certificate>, String> {
    let mut chain = vec![server];
    if server.is_self_issued() && authorities.iter().any(|it| it.signed == server.signed) {
        return Ok(chain);
    }
    let mut is_trusted = false;
    while chain.len() < MAX_CHAIN_LENGTH {
        let last = chain[chain.len() - 1];
        let issuer_among = |candidates: &'a [Certificate]| {
            let unused =
                candidates.iter().filter(|it| chain.iter().all(|used| used.signed != it.signed));
            let issuers =
                unused.filter(|it| it.has_signed(&last.signed, &last.fields.issuer, algorithms));
            // An authority that was renewed may be there twice.
            issuers.min_by_key(|it| check_dates(it, now).is_err())
        };
        if is_trusted && last.is_self_issued() {
            break;
        } else if let Some(authority) = issuer_among(authorities) {
            // The search goes on from there, since an authority may have been revoked by its own.
            is_trusted = true;
            chain.push(authority);
        } else if !is_trusted && let Some(intermediate) = issuer_among(intermediates) {
            chain.push(intermediate);
        } else {
            break;
        }
    }
    match is_trusted {
        true => Ok(chain),
        false => {
            Err(server.fault("is not signed by a trusted authority, or only with SHA-1 or MD5"))
        }
    }
}

fn check_dates(certificate: &Certificate, now: Duration) -> Result<(), String> {
    let validity = certificate.fields.validity;
    if now < validity.not_before.to_unix_duration() {
        Err(certificate.fault(&format!("is not valid before {}", validity.not_before)))
    } else if now > validity.not_after.to_unix_duration() {
        Err(certificate.fault(&format!("expired at {}", validity.not_after)))
    } else {
        Ok(())
    }
}

fn check_extensions(certificate: &Certificate) -> Result<(), String> {
    for extension in certificate.fields.extensions.iter().flatten() {
        let id = extension.extn_id;
        if id == NameConstraints::OID {
            return Err(certificate.fault(
                "has name constraints, which advm checks only without revocation lists, and for a server's certificate of version 3 with alternative names",
            ));
        } else if extension.critical && !UNDERSTOOD.contains(&id) {
            return Err(certificate.fault(&format!("has the unknown critical extension {id}")));
        }
    }
    match certificate.extension::<ExtendedKeyUsage>()? {
        Some(purposes) if !purposes.0.contains(&ID_KP_SERVER_AUTH) => {
            Err(certificate.fault("is not meant for servers"))
        }
        _ => Ok(()),
    }
}

fn check_server(certificate: &Certificate) -> Result<(), String> {
    let is_for_tls =
        |it: KeyUsage| it.digital_signature() || it.key_encipherment() || it.key_agreement();
    match certificate.extension()?.is_none_or(is_for_tls) {
        true => Ok(()),
        false => Err(certificate.fault("is not meant for servers")),
    }
}

fn check_issuer(
    certificate: &Certificate,
    issuers_below: usize,
    is_last: bool,
) -> Result<(), String> {
    let usage = certificate.extension::<KeyUsage>()?;
    let may_issue = match certificate.extension::<BasicConstraints>()? {
        Some(BasicConstraints { ca, path_len_constraint }) => {
            ca && path_len_constraint.is_none_or(|most| issuers_below <= most.into())
        }
        // Only a root need not say that it is an authority.
        None => {
            let is_root = is_last && certificate.is_self_issued();
            is_root && (certificate.fields.version == Version::V1 || usage.is_some())
        }
    };
    match may_issue && usage.is_none_or(|usage| usage.key_cert_sign()) {
        true => Ok(()),
        false => Err(certificate.fault("may not sign the certificates below it")),
    }
}
