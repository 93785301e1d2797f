//! The `ssl…` settings of a URL, with the meanings that they have in libpq.

use std::{borrow::Cow, collections::HashMap, sync::Arc};

use rustls::{
    ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use tokio_postgres::config::SslMode;

pub(super) const SETTINGS: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];

#[derive(Debug)]
struct Verifier {
    /// Without them, the connection is encrypted but the server is not known.
    authorities: Option<RootCertStore>,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

pub(super) fn configure(
    settings: &HashMap<&str, Cow<'_, str>>,
) -> Result<(SslMode, ClientConfig), String> {
    let [mode, roots, certificate, key] =
        SETTINGS.map(|name| settings.get(name).map(|text| &**text));
    let mode = mode.unwrap_or(if roots == Some("system") { "verify-full" } else { "prefer" });
    let (wire_mode, must_verify) = match mode {
        "disable" => (SslMode::Disable, false),
        "allow" | "prefer" => (SslMode::Prefer, false),
        "require" => (SslMode::Require, false),
        "verify-ca" | "verify-full" => (SslMode::Require, true),
        _ => return Err("`sslmode` is disable, prefer, require, verify-ca or verify-full".into()),
    };
    // A public authority vouches for anybody's certificate, so its word alone means nothing.
    let roots = roots.or(must_verify.then_some("system"));
    let provider = Arc::new(crypto::aws_lc_rs::default_provider());
    let verifier = Verifier {
        authorities: roots.map(authorities).transpose()?,
        checks_name: mode == "verify-full" || roots == Some("system"),
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match (certificate, key) {
        (None, None) => builder.with_no_client_auth(),
        (Some(certificate), Some(path)) => {
            let key =
                PrivateKeyDer::from_pem_file(path).map_err(|error| unreadable(path, error))?;
            let identified = builder.with_client_auth_cert(certificates(certificate)?, key);
            identified.map_err(|error| unreadable(path, error))?
        }
        _ => return Err("`sslcert` and `sslkey` go together".into()),
    };
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok((wire_mode, config))
}

fn authorities(path: &str) -> Result<RootCertStore, String> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(match path {
        "system" => rustls_native_certs::load_native_certs().certs,
        _ => certificates(path)?,
    });
    if store.is_empty() { Err(unreadable(path, "it holds no certificate")) } else { Ok(store) }
}

fn certificates(path: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    read.map_err(|error| unreadable(path, error))
}

fn unreadable(path: &str, cause: impl std::fmt::Display) -> String {
    format!("can't use `{path}` for TLS: {cause}")
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if let Some(authorities) = &self.authorities {
            let parsed = ParsedCertificate::try_from(certificate)?;
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                authorities,
                intermediates,
                now,
                self.algorithms.all,
            )?;
            if self.checks_name {
                verify_server_name(&parsed, name)?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        crypto::verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
