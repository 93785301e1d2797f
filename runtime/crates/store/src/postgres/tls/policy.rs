//! What the `ssl…` settings ask for.

use std::path::PathBuf;

use rustls::{
    SupportedProtocolVersion,
    version::{TLS12, TLS13},
};

use crate::postgres::settings::values::Settings;

/// From the weakest to the strongest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(in crate::postgres) enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: [(&str, Mode); 6] = [
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

/// Each with its minor version.
const VERSIONS: [(&str, u8); 4] = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];

pub(in crate::postgres) struct Policy {
    pub mode: Mode,
    /// Whether the handshake begins without asking the server first.
    pub is_direct: bool,
    pub(super) sends_name: bool,
    pub(super) versions: Vec<&'static SupportedProtocolVersion>,
    /// Without them, the connection is encrypted but the server is not known.
    pub(super) authorities: Option<Authorities>,
    pub(super) revocation_file: Option<PathBuf>,
    pub(super) revocation_folder: Option<PathBuf>,
    pub(super) identity: Option<Identity>,
}

#[derive(PartialEq)]
pub(super) enum Authorities {
    System,
    File(PathBuf),
}

pub(super) struct Identity {
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// Whether nobody has named the certificate, which may then be meant for another database.
    pub is_default: bool,
}

impl Policy {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        let mut mode = settings.choice("sslmode", &MODES)?.unwrap_or(Mode::Prefer);
        let authorities = authorities(settings, mode);
        // A public authority vouches for anybody's certificate, so its word alone means nothing.
        if authorities == Some(Authorities::System) {
            mode = Mode::VerifyFull;
        }
        let negotiations = [("postgres", false), ("direct", true)];
        let is_direct = settings.choice("sslnegotiation", &negotiations)?.unwrap_or(false);
        if is_direct && mode < Mode::Require {
            return Err("`sslnegotiation=direct` needs `sslmode=require` or stronger".into());
        }

        let revocation_folder = settings.path("sslcrldir");
        let mut revocation_file = settings.path("sslcrl");
        if revocation_file.is_none() && revocation_folder.is_none() {
            revocation_file = authorities.as_ref().and_then(|_| default_file(settings, "root.crl"));
        } else if authorities.is_none() && mode != Mode::Disable {
            return Err(
                "`sslcrl` and `sslcrldir` need `sslrootcert`: without it no certificate is checked"
                    .into(),
            );
        }
        Ok(Self {
            mode,
            is_direct,
            sends_name: settings.choice("sslsni", &[("0", false), ("1", true)])?.unwrap_or(true),
            versions: versions(settings)?,
            authorities,
            revocation_file,
            revocation_folder,
            identity: identity(settings)?,
        })
    }

    /// Whether a failed handshake may be followed by a connection without TLS. libpq does that even
    /// after it has refused a certificate, which would make `sslrootcert` worse than nothing.
    pub fn tolerates_failed_handshake(&self) -> bool {
        self.mode == Mode::Prefer && self.authorities.is_none()
    }
}

fn authorities(settings: &Settings, mode: Mode) -> Option<Authorities> {
    match settings.text("sslrootcert") {
        Some(_) if mode == Mode::Disable => {
            tracing::warn!("`{}` has no effect: TLS is disabled", settings.label("sslrootcert"));
            None
        }
        Some("system") => Some(Authorities::System),
        Some(path) => Some(Authorities::File(path.into())),
        // In these modes libpq connects whatever the default file says of the server.
        None if mode < Mode::Require => None,
        None => (default_file(settings, "root.crt").map(Authorities::File))
            .or((mode > Mode::Require).then_some(Authorities::System)),
    }
}

fn versions(settings: &Settings) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let bound = |keyword, default| match settings.text(keyword) {
        Some(_) => settings.choice(keyword, &VERSIONS).map(|minor| minor.unwrap_or(default)),
        None => Ok(default),
    };
    let range = bound("ssl_min_protocol_version", 2)?..=bound("ssl_max_protocol_version", 3)?;
    let allowed = [(3, &TLS13), (2, &TLS12)].into_iter().filter(|(minor, _)| range.contains(minor));
    let versions: Vec<_> = allowed.map(|(_, version)| version).collect();
    if versions.is_empty() {
        return Err("`ssl_min_protocol_version` and `ssl_max_protocol_version` allow neither TLSv1.2 nor TLSv1.3".into());
    }
    Ok(versions)
}

fn identity(settings: &Settings) -> Result<Option<Identity>, String> {
    if settings.text("sslcertmode").is_some_and(|mode| mode.eq_ignore_ascii_case("disable")) {
        return Ok(None);
    }
    let key = settings.path("sslkey");
    match settings.path("sslcert").or_else(|| default_file(settings, "postgresql.crt")) {
        // Users of libpq name a missing file in order to send no certificate.
        Some(path) if matches!(path.try_exists(), Ok(false)) => {
            tracing::warn!("no certificate is sent to PostgreSQL: `{}` is missing", path.display());
            Ok(None)
        }
        Some(certificate) => {
            let key = key.or_else(|| settings.in_home(".postgresql/postgresql.key"));
            let key = key.ok_or("`sslcert` needs an `sslkey`")?;
            Ok(Some(Identity { certificate, key, is_default: settings.text("sslcert").is_none() }))
        }
        None => {
            if key.is_some() {
                tracing::warn!("`{}` has no effect without `sslcert`", settings.label("sslkey"));
            }
            Ok(None)
        }
    }
}

fn default_file(settings: &Settings, name: &str) -> Option<PathBuf> {
    settings.in_home(format!(".postgresql/{name}")).filter(|path| path.exists())
}
