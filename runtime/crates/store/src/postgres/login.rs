//! Watches what a server says while the driver logs in, for what the driver doesn't offer: to refuse a
//! way of authentication, to know whether one was asked for, and to learn the key with which a
//! statement is cancelled.

use std::{
    io,
    sync::{Arc, OnceLock},
};

use crate::postgres::settings::values::Settings;

/// The names in `require_auth`.
const METHODS: [&str; 7] = ["none", "password", "md5", "scram-sha-256", "gss", "sspi", "oauth"];
/// A message begins with its kind, and four bytes for the length of all but the kind.
const HEADER_BYTES: usize = 5;
const MAX_MESSAGE_BYTES: usize = 1 << 20;

/// The process id and the secret of a backend, as the protocol writes them.
pub(super) type CancelKey = [u8; 8];

/// The methods that `require_auth` allows.
#[derive(Clone)]
pub(super) struct AllowedMethods(Vec<&'static str>);

/// What a watch has learnt. It outlives the watch, which the driver owns.
#[derive(Default)]
pub(super) struct LoginFacts {
    /// Set once the server has said how to authenticate.
    pub method: OnceLock<&'static str>,
    pub key: OnceLock<CancelKey>,
}

pub(super) struct LoginWatch {
    allowed: AllowedMethods,
    /// Why there is no password, if there is none.
    missing_password: Option<String>,
    facts: Arc<LoginFacts>,
    /// The beginning of the next message.
    unread: Vec<u8>,
}

impl AllowedMethods {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        let listed = settings.list("require_auth");
        let label = settings.label("require_auth");
        let forbidden: Vec<_> = listed.iter().filter_map(|item| item.strip_prefix('!')).collect();
        let lists_forbidden = forbidden.len() == listed.len();
        let names = if lists_forbidden { &forbidden } else { &listed };
        if !names.iter().all(|name| METHODS.contains(name)) {
            let known = METHODS.join(", ");
            return Err(format!("`{label}` lists some of {known}, with a `!` before all or none"));
        }
        let is_allowed = |method: &&str| names.contains(method) != lists_forbidden;
        Ok(Self(METHODS.into_iter().filter(is_allowed).collect()))
    }
}

impl LoginWatch {
    pub fn new(
        allowed: AllowedMethods,
        missing_password: Option<String>,
        facts: Arc<LoginFacts>,
    ) -> Self {
        Self { allowed, missing_password, facts, unread: Vec::new() }
    }

    /// Takes the server's next bytes, and returns whether the login is over. After an error they must
    /// not reach the driver, which would answer with the password.
    pub fn handle_bytes(&mut self, bytes: &[u8]) -> io::Result<bool> {
        self.unread.extend(bytes);
        while let Some(&[kind, length @ ..]) = self.unread.first_chunk::<HEADER_BYTES>() {
            let end = (u32::from_be_bytes(length) as usize).saturating_add(1);
            if !(HEADER_BYTES..MAX_MESSAGE_BYTES).contains(&end) {
                return Err(io::Error::other("it doesn't answer like PostgreSQL"));
            }
            if self.unread.len() < end {
                break;
            }
            let message: Vec<_> = self.unread.drain(..end).collect();
            let body = &message[HEADER_BYTES..];
            match kind {
                b'R' => (self.handle_authentication(body))
                    .map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))?,
                b'K' => _ = body.try_into().map(|key| self.facts.key.set(key)),
                b'Z' => return Ok(true),
                _ => {}
            }
        }
        Ok(false)
    }

    /// Only the first request chooses the method. The driver sees to it that the rest follow from it.
    fn handle_authentication(&mut self, body: &[u8]) -> Result<(), String> {
        if self.facts.method.get().is_some() {
            return Ok(());
        }
        let method = match body {
            [0, 0, 0, 0] => "none",
            [0, 0, 0, 3] => "password",
            [0, 0, 0, 5, ..] => "md5",
            [0, 0, 0, 10, mechanisms @ ..] if !mechanisms.starts_with(b"OAUTH") => "scram-sha-256",
            _ => return Err("it asks for GSSAPI, SSPI or OAuth, which advm doesn't have".into()),
        };
        _ = self.facts.method.set(method);
        if !self.allowed.0.contains(&method) {
            return Err(format!("its authentication is `{method}`, which `require_auth` forbids"));
        }
        match &self.missing_password {
            Some(reason) if method != "none" => {
                Err(format!("it asks for a password, but none is given and {reason}"))
            }
            _ => Ok(()),
        }
    }
}
