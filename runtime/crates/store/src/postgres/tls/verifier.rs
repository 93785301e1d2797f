//! Decides whether the server is the right one.
//!
//! rustls judges first, by the rules of the web. Those refuse even the certificates from PostgreSQL's
//! manual, so what it refuses is judged again by the rules of libpq.

use std::time::Duration;

use rustls::{
    DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

use crate::postgres::tls::{
    certificate::{Algorithms, Certificate},
    chain, names,
    revocation::{self, RevocationList},
};

/// Bounds the signatures that a server can make a node check.
const MAX_INTERMEDIATES: usize = 16;

#[derive(Debug)]
pub(super) struct Verifier {
    /// Without it, any certificate will do.
    pub trust: Option<Trust>,
    pub algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
pub(super) struct Trust {
    /// The authorities, as rustls wants them.
    anchors: RootCertStore,
    authorities: Vec<Certificate>,
    revocation_lists: Vec<RevocationList>,
    checks_name: bool,
}

/// What a server has sent, and who it should be.
struct Claim<'a> {
    certificate: &'a CertificateDer<'a>,
    intermediates: &'a [CertificateDer<'a>],
    name: &'a ServerName<'a>,
    now: UnixTime,
}

impl Trust {
    pub fn new(
        authorities: &[CertificateDer<'_>],
        revocation_lists: Vec<RevocationList>,
        checks_name: bool,
    ) -> Self {
        let mut anchors = RootCertStore::empty();
        anchors.add_parsable_certificates(authorities.iter().cloned());
        Self { anchors, authorities: readable(authorities), revocation_lists, checks_name }
    }

    fn verify(&self, claim: &Claim<'_>, algorithms: Algorithms<'_>) -> Result<(), String> {
        if self.revocation_lists.is_empty() && self.verify_as_web(claim, algorithms).is_ok() {
            return Ok(());
        }
        self.verify_as_libpq(claim, algorithms)
    }

    fn verify_as_web(&self, claim: &Claim<'_>, algorithms: Algorithms<'_>) -> Result<(), Error> {
        let parsed = ParsedCertificate::try_from(claim.certificate)?;
        verify_server_cert_signed_by_trust_anchor(
            &parsed,
            &self.anchors,
            claim.intermediates,
            claim.now,
            algorithms,
        )?;
        if self.checks_name { verify_server_name(&parsed, claim.name) } else { Ok(()) }
    }

    fn verify_as_libpq(&self, claim: &Claim<'_>, algorithms: Algorithms<'_>) -> Result<(), String> {
        let server = Certificate::parse(claim.certificate)
            .map_err(|error| format!("it can't be read: {error}"))?;
        if claim.intermediates.len() > MAX_INTERMEDIATES {
            return Err(format!("it comes with more than {MAX_INTERMEDIATES} others"));
        }
        let intermediates = readable(claim.intermediates);
        let now = Duration::from_secs(claim.now.as_secs());
        let chain = chain::verify(&server, &intermediates, &self.authorities, now, algorithms)?;
        if !self.revocation_lists.is_empty() {
            revocation::verify(&chain, &self.revocation_lists, now, algorithms)?;
        }
        if self.checks_name { names::verify(&server, &claim.name.to_str()) } else { Ok(()) }
    }
}

fn readable(certificates: &[CertificateDer<'_>]) -> Vec<Certificate> {
    certificates.iter().filter_map(|der| Certificate::parse(der).ok()).collect()
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(trust) = &self.trust {
            let claim = Claim { certificate, intermediates, name, now };
            (trust.verify(&claim, self.algorithms.all))
                .map_err(|cause| Error::General(format!("invalid peer certificate: {cause}")))?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Ok(Certificate { public_key, .. }) = Certificate::parse(certificate) else {
            return crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms);
        };
        let of_scheme = self.algorithms.mapping.iter().filter(|(it, _)| *it == signed.scheme);
        let algorithms = of_scheme.flat_map(|(_, algorithms)| algorithms.iter());
        match public_key.verifies(message, signed.signature(), algorithms) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(rustls::CertificateError::BadSignature.into()),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let Ok(Certificate { public_key, .. }) = Certificate::parse(certificate) else {
            return crypto::verify_tls13_signature(message, certificate, signed, &self.algorithms);
        };
        let key = public_key.der.into();
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
