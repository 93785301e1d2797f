//! Certificate revocation lists, of version 1 or 2.

use std::time::Duration;

use x509_cert::{
    crl::RevokedCert,
    der::{
        self, Decode, Reader, SliceReader, TagNumber,
        asn1::{AnyRef, ContextSpecific},
    },
    ext::{Extensions, pkix::KeyUsage},
    name::Name,
    time::Time,
};

use crate::postgres::tls::certificate::{Algorithms, Certificate, Signed};

#[derive(Debug)]
pub(super) struct RevocationList {
    signed: Signed,
    issuer: Name,
    this_update: Time,
    next_update: Option<Time>,
    revoked: Vec<RevokedCert>,
    extensions: Extensions,
}

impl RevocationList {
    pub fn parse(der: &[u8]) -> Result<Self, String> {
        let list = Self::decode(der).map_err(|error| error.to_string())?;
        // Those mark a list that covers only some certificates, or only the latest changes.
        match list.extensions.iter().find(|extension| extension.critical) {
            Some(it) => Err(format!("advm doesn't know its critical extension {}", it.extn_id)),
            None => Ok(list),
        }
    }

    /// Field by field, because the crate's own type can't be of version 1.
    fn decode(der: &[u8]) -> der::Result<Self> {
        let signed = Signed::parse(der)?;
        let mut reader = SliceReader::new(AnyRef::from_der(&signed.body)?.value())?;
        let _version: Option<u8> = reader.decode()?;
        let _algorithm: AnyRef<'_> = reader.decode()?;
        let issuer = reader.decode()?;
        let this_update = reader.decode()?;
        let next_update = reader.decode()?;
        let revoked = reader.decode::<Option<_>>()?.unwrap_or_default();
        let extensions = ContextSpecific::decode_explicit(&mut reader, TagNumber::N0)?;
        let extensions = reader.finish(extensions.map(|it| it.value).unwrap_or_default())?;
        Ok(Self { signed, issuer, this_update, next_update, revoked, extensions })
    }

    fn is_current(&self, now: Duration) -> bool {
        self.this_update.to_unix_duration() <= now
            && self.next_update.is_none_or(|next| now <= next.to_unix_duration())
    }
}

/// As in libpq, every issuer in the chain must have a current list.
pub(super) fn verify(
    chain: &[&Certificate],
    lists: &[RevocationList],
    now: Duration,
    algorithms: Algorithms<'_>,
) -> Result<(), String> {
    // A certificate that stands alone is its own issuer.
    let issuers = if chain.len() == 1 { chain } else { &chain[1..] };
    for (certificate, issuer) in chain.iter().zip(issuers) {
        let may_sign_lists = issuer.extension::<KeyUsage>()?.is_none_or(|usage| usage.crl_sign());
        let own_lists: Vec<_> = (lists.iter())
            .filter(|it| may_sign_lists && issuer.has_signed(&it.signed, &it.issuer, algorithms))
            .collect();
        let mut revoked = own_lists.iter().flat_map(|list| &list.revoked);
        if revoked.any(|entry| entry.serial_number == certificate.fields.serial_number) {
            return Err(certificate.fault("is revoked"));
        }
        if !own_lists.iter().any(|list| list.is_current(now)) {
            return Err(issuer.fault("has no current revocation list"));
        }
    }
    Ok(())
}
