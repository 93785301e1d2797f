//! Serves a router until told to drain.

use std::{io, net::TcpListener, path::Path, time::Duration};

use advm_client::outgoing;
use axum::Router;
use axum_server::{
    Handle,
    accept::NoDelayAcceptor,
    tls_rustls::{RustlsAcceptor, RustlsConfig},
};
use hyper_util::rt::TokioTimer;
use tokio_util::sync::CancellationToken;

/// How long requests under way get to finish. Kubernetes kills a pod after 30 s.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);
/// How long a request's headers may take to arrive, and so how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(120);
/// A connection keeps the largest buffer that it has needed. This also bounds a request's headers.
const BUFFER_BYTES: usize = 32 << 10;

pub(crate) async fn load_tls(certificate: &Path, key: &Path) -> io::Result<RustlsConfig> {
    outgoing::choose_cryptography();
    RustlsConfig::from_pem_file(certificate, key).await
}

pub(crate) async fn serve(
    listener: TcpListener,
    tls: Option<RustlsConfig>,
    router: Router,
    draining: CancellationToken,
) -> io::Result<()> {
    let handle = Handle::new();
    let mut server = axum_server::from_tcp(listener)?.handle(handle.clone());
    let mut http1 = server.http_builder().http1();
    http1.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(BUFFER_BYTES);
    tokio::spawn(async move {
        draining.cancelled().await;
        handle.graceful_shutdown(Some(DRAIN_TIMEOUT));
    });
    let service = router.into_make_service();
    match tls {
        Some(tls) => {
            server.acceptor(RustlsAcceptor::new(tls).acceptor(NoDelayAcceptor)).serve(service).await
        }
        None => server.acceptor(NoDelayAcceptor).serve(service).await,
    }
}
