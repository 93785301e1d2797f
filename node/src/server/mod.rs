//! Serves a router until told to drain.

mod activity;
mod connection;
mod socket;

use std::{io, net::TcpListener, path::Path, time::Duration};

use advm_client::outgoing;
use axum::Router;
use axum_server::{
    Handle,
    tls_rustls::{RustlsAcceptor, RustlsConfig},
};
use hyper_util::rt::TokioTimer;
use tokio_util::sync::CancellationToken;

use self::connection::{Acceptor, MAX_HEADER_BYTES};

/// How long requests under way get to finish. Kubernetes kills a pod after 30 s.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);
/// HTTP/2 counts 32 bytes more for each header, and HTTP/1.1 takes 100 of them.
const HEADER_OVERHEAD_BYTES: usize = 4 << 10;
/// A connection keeps the largest buffer that it has needed, so this is no larger than headers need.
const BUFFER_BYTES: usize = MAX_HEADER_BYTES + HEADER_OVERHEAD_BYTES;

pub(crate) async fn load_tls(certificate: &Path, key: &Path) -> io::Result<RustlsConfig> {
    outgoing::choose_cryptography();
    RustlsConfig::from_pem_file(certificate, key).await
}

/// A connection is closed once it has had no request for `keep_alive`.
pub(crate) async fn serve(
    listener: TcpListener,
    tls: Option<RustlsConfig>,
    router: Router,
    keep_alive: Duration,
    draining: CancellationToken,
) -> io::Result<()> {
    let handle = Handle::new();
    let mut server =
        axum_server::from_tcp(listener)?.handle(handle.clone()).first_request_timeout(keep_alive);
    let mut http1 = server.http_builder().http1();
    http1.timer(TokioTimer::new()).header_read_timeout(keep_alive).max_buf_size(BUFFER_BYTES);
    server.http_builder().http2().max_header_list_size(BUFFER_BYTES as u32);
    tokio::spawn(async move {
        draining.cancelled().await;
        handle.graceful_shutdown(Some(DRAIN_TIMEOUT));
    });
    let service = router.into_make_service();
    let acceptor = Acceptor { keep_alive };
    match tls {
        Some(tls) => {
            server.acceptor(RustlsAcceptor::new(tls).acceptor(acceptor)).serve(service).await
        }
        None => server.acceptor(acceptor).serve(service).await,
    }
}
