//! What the commands need from their process: a runtime, a log, and the signals that end them.

use std::io;

use tokio::runtime::Runtime;

use super::problems::Problem;

pub(super) fn runtime() -> Result<Runtime, Problem> {
    Runtime::new().map_err(Problem::engine)
}

/// Token values, request bodies and headers are never logged.
pub(super) fn log_to_stderr() {
    _ = tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false)
        .try_init();
}

/// Listens from the call on, so that a signal during the start is not lost.
#[cfg(unix)]
pub(super) fn interrupt() -> impl Future<Output = ()> {
    use tokio::signal::unix::{Signal, SignalKind, signal};

    async fn next(signals: io::Result<Signal>) -> Option<()> {
        signals.ok()?.recv().await
    }
    let [interrupt, terminate] = [SignalKind::interrupt(), SignalKind::terminate()].map(signal);
    async {
        tokio::select! {
            Some(()) = next(interrupt) => {}
            Some(()) = next(terminate) => {}
            else => std::future::pending().await,
        }
    }
}

#[cfg(not(unix))]
pub(super) async fn interrupt() {
    if tokio::signal::ctrl_c().await.is_err() {
        std::future::pending().await
    }
}
