//! Reads a `postgres://` URL, and connects to whichever of its hosts is the primary.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use percent_encoding::percent_decode_str;
use tokio_postgres::{
    Client, Config, Socket,
    config::{SslMode, TargetSessionAttrs},
    tls::MakeTlsConnect,
};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::postgres::{error::DatabaseError, tls};

/// For each host, unless the URL has a `connect_timeout`.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) type Wire =
    tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

pub(super) struct Target {
    /// One for each host, because the driver would wait for ever at a host that accepts and is silent.
    hosts: Vec<Config>,
    tls: MakeRustlsConnect,
    last_good: AtomicUsize,
}

impl Target {
    /// No error repeats the URL, which may hold a password.
    pub fn parse(url: &str) -> Result<Self, String> {
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let mut tls_settings = HashMap::new();
        let mut others = Vec::new();
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=').filter(|(name, _)| tls::SETTINGS.contains(name)) {
                Some((name, value)) => {
                    _ = tls_settings.insert(name, percent_decode_str(value).decode_utf8_lossy())
                }
                None => others.push(pair),
            }
        }
        let (mode, tls) = tls::configure(&tls_settings)?;
        let rest = base.split_once("://").ok_or("write it like `postgres://USER@HOST/DATABASE`")?.1;
        let (user, rest) = rest.split_at(rest.find('@').map_or(0, |at| at + 1));
        let (hosts, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        if hosts.contains('@') || path.contains('@') {
            return Err("write an `@` in the user's name or password as `%40`".into());
        }
        let hosts = hosts
            .split(',')
            .map(|host| {
                configure(&format!("postgres://{user}{host}{path}?{}", others.join("&")), mode)
            })
            .collect::<Result<_, _>>()?;
        Ok(Self { hosts, tls: MakeRustlsConnect::new(tls), last_good: 0.into() })
    }

    pub async fn connect(&self) -> Result<(Client, Wire), DatabaseError> {
        let first = self.last_good.load(Relaxed);
        let mut failures = Vec::new();
        for index in (0..self.hosts.len()).map(|step| (first + step) % self.hosts.len()) {
            let host = &self.hosts[index];
            let timeout = host.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT);
            match tokio::time::timeout(timeout, host.connect(self.tls.clone())).await {
                Ok(Ok(connected)) => {
                    self.last_good.store(index, Relaxed);
                    return Ok(connected);
                }
                Ok(Err(error)) => failures.push(DatabaseError::from(error)),
                Err(_) => {
                    failures.push(DatabaseError::transient(format!("no answer within {timeout:?}")))
                }
            }
        }
        let causes: Vec<_> = failures.iter().map(|failure| failure.cause.as_str()).collect();
        Err(DatabaseError {
            cause: format!("can't connect to PostgreSQL: {}", causes.join("; ")),
            is_transient: failures.iter().any(|failure| failure.is_transient),
        })
    }
}

fn configure(url: &str, mode: SslMode) -> Result<Config, String> {
    let mut config: Config = url.parse().map_err(|error| DatabaseError::from(error).cause)?;
    if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
        return Err("it names no host".into());
    }
    if let Some(password) =
        std::env::var("PGPASSWORD").ok().filter(|_| config.get_password().is_none())
    {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("advm");
    }
    config.ssl_mode(mode).target_session_attrs(TargetSessionAttrs::ReadWrite);
    // The defaults take hours to notice a host that has vanished.
    config.keepalives_idle(Duration::from_secs(5)).keepalives_interval(Duration::from_secs(2));
    config.keepalives_retries(3).tcp_user_timeout(Duration::from_secs(10));
    Ok(config)
}
