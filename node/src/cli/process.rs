//! What the commands need from their process: a runtime, a log, and the signals that end them.

use std::io;

use clap::Args;
use tokio::runtime::Runtime;
use tracing_subscriber::{
    filter::{LevelFilter, Targets},
    fmt,
    prelude::*,
};

use super::{log_line::LogLine, problems::Problem};

pub(super) fn runtime() -> Result<Runtime, Problem> {
    Runtime::new().map_err(Problem::engine)
}

/// Token values, request bodies and headers are never logged.
#[derive(Args)]
pub(super) struct Log {
    /// The form of the log on stderr
    #[arg(long, env = "ADVM_LOG_FORMAT", value_name = "FORMAT", value_parser = ["text", "json"], default_value = "text")]
    log_format: String,
    /// error, warn, info or debug
    #[arg(long, env = "ADVM_LOG_LEVEL", value_name = "LEVEL", default_value = "info")]
    log_level: LevelFilter,
}

impl Log {
    pub fn start(&self) {
        // Below warnings, other crates log requests and queries.
        let others = self.log_level.min(LevelFilter::WARN);
        start_log(
            Targets::new().with_default(others).with_target("advm", self.log_level),
            self.log_format == "json",
        );
    }
}

pub(super) fn start_log(targets: Targets, is_json: bool) {
    let lines = fmt::layer().with_writer(io::stderr).with_target(false).log_internal_errors(false);
    let lines = if is_json {
        let lines = lines.json().flatten_event(true).with_span_list(false);
        lines.map_event_format(|format| LogLine { format, is_json }).boxed()
    } else {
        lines.map_event_format(|format| LogLine { format, is_json }).boxed()
    };
    _ = tracing_subscriber::registry().with(lines).with(targets).try_init();
}

/// Listens from the call on, so that a signal during the start is not lost.
#[cfg(unix)]
pub(super) fn interrupt() -> impl Future<Output = ()> {
    use tokio::signal::unix::{Signal, SignalKind, signal};

    async fn next(signals: io::Result<Signal>) -> Option<()> {
        signals.ok()?.recv().await
    }
    let interrupt = signal(SignalKind::interrupt());
    let terminate = signal(SignalKind::terminate());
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

/// Each waiting worker is a connection, and the usual soft limit is 1,024.
pub(super) fn raise_open_file_limit() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let maximum = getrlimit(Resource::Nofile).maximum;
        _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    }
}
