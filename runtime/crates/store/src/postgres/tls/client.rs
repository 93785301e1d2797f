//! Makes TLS handshakes as a policy asks.

use std::{
    io,
    sync::{Arc, Mutex, PoisonError},
};

use rustls::{
    ClientConfig,
    client::Resumption,
    crypto::{self, CryptoProvider},
    sign::{CertifiedKey, SingleCertAndKey},
};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect, TlsStream};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::postgres::tls::{
    files::{self, ChangeTimes},
    policy::{Mode, Policy},
    verifier::{Trust, Verifier},
};

pub(in crate::postgres) struct TlsClient {
    pub policy: Policy,
    loaded: Mutex<Loaded>,
}

struct Loaded {
    change_times: ChangeTimes,
    connector: MakeRustlsConnect,
}

impl TlsClient {
    pub fn new(policy: Policy) -> Result<Self, String> {
        let loaded =
            Loaded { change_times: files::change_times(&policy), connector: load(&policy, true)? };
        Ok(Self { policy, loaded: Mutex::new(loaded) })
    }

    /// An error of the kind `InvalidData` means that one side has refused the other.
    pub async fn handshake<S>(
        &self,
        socket: S,
        name: &str,
    ) -> io::Result<impl TlsStream + Unpin + Send + use<S>>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let connect = MakeTlsConnect::<S>::make_tls_connect(&mut self.connector(), name)
            .map_err(io::Error::other)?;
        connect.connect(socket).await.map_err(|error| {
            match error.get_ref().and_then(|cause| cause.downcast_ref()) {
                // The verifier's own words, which rustls would call an unexpected error.
                Some(rustls::Error::General(cause)) => io::Error::new(error.kind(), cause.clone()),
                _ => error,
            }
        })
    }

    /// Files that have changed are read again, because certificates are renewed while a node runs.
    fn connector(&self) -> MakeRustlsConnect {
        let change_times = files::change_times(&self.policy);
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        if loaded.change_times != change_times {
            loaded.change_times = change_times;
            match load(&self.policy, false) {
                Ok(connector) => loaded.connector = connector,
                // A certificate and its key are not replaced in the same moment.
                Err(cause) => tracing::warn!("going on with the files as they were: {cause}"),
            }
        }
        loaded.connector.clone()
    }
}

fn load(policy: &Policy, is_first: bool) -> Result<MakeRustlsConnect, String> {
    let provider = Arc::new(crypto::aws_lc_rs::default_provider());
    let trust = match &policy.authorities {
        None => None,
        Some(source) => Some(Trust::new(
            &files::authorities(source)?,
            files::revocation_lists(policy)?,
            policy.mode == Mode::VerifyFull,
        )),
    };
    let verifier = Verifier { trust, algorithms: provider.signature_verification_algorithms };
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&policy.versions)
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match own_key(policy, &provider, is_first)? {
        None => builder.with_no_client_auth(),
        Some(key) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))),
    };
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    config.enable_sni = policy.sends_name;
    // A session that is resumed would skip the check of the certificate.
    config.resumption = Resumption::disabled();
    Ok(MakeRustlsConnect::new(config))
}

fn own_key(
    policy: &Policy,
    provider: &CryptoProvider,
    is_first: bool,
) -> Result<Option<CertifiedKey>, String> {
    let identity = policy.identity.as_ref().filter(|_| policy.mode != Mode::Disable);
    let Some(identity) = identity else { return Ok(None) };
    match files::identity(identity, provider) {
        // Later on, it is better to keep the key that was read before.
        Err(cause) if identity.is_default && is_first => {
            tracing::warn!("no certificate is sent to PostgreSQL: {cause}");
            Ok(None)
        }
        key => key.map(Some),
    }
}
