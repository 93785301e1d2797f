//! The settings that advm can't follow. One that asks for protection is refused, and the others get a
//! warning.

use crate::postgres::settings::values::Settings;

const NO_OAUTH: &str = "advm can't log in with OAuth";
const NO_SCRAM_KEYS: &str = "advm needs the password itself";
const NO_GSSAPI: &str = "advm has no GSSAPI; use TLS and a password or certificate";
const ONLY_PRIMARY: &str = "a node writes, so it always connects to the primary";

/// Each key word with the values that advm meets anyway, and the reason why it can't meet others.
type Limits = [(&'static str, &'static [&'static str], &'static str)];

const REFUSED: &Limits = &[
    ("gssencmode", &["disable", "prefer"], NO_GSSAPI),
    ("min_protocol_version", &["3.0"], "advm speaks version 3.0 of the protocol"),
    ("oauth_client_id", &[], NO_OAUTH),
    ("oauth_client_secret", &[], NO_OAUTH),
    ("oauth_issuer", &[], NO_OAUTH),
    ("oauth_scope", &[], NO_OAUTH),
    ("replication", &["0", "false", "no", "off"], "advm needs an ordinary connection"),
    ("scram_client_key", &[], NO_SCRAM_KEYS),
    ("scram_server_key", &[], NO_SCRAM_KEYS),
    ("sslcertmode", &["allow", "disable"], "advm supports `allow` and `disable`"),
    ("sslkeylogfile", &[], "advm never writes out the keys of a session"),
];

const WITHOUT_EFFECT: &Limits = &[
    ("client_encoding", &["auto", "unicode", "utf-8", "utf8"], "advm always uses UTF8"),
    ("gssdelegation", &["0"], NO_GSSAPI),
    ("gsslib", &[], NO_GSSAPI),
    ("krbsrvname", &[], NO_GSSAPI),
    ("sslcompression", &["0"], "advm doesn't compress TLS"),
    ("sslpassword", &[], "advm reads only keys that are not encrypted"),
    ("target_session_attrs", &["any", "primary", "read-write"], ONLY_PRIMARY),
];

pub(super) fn check(settings: &Settings) -> Result<(), String> {
    let kinds = ["any", "read-write", "read-only", "primary", "standby", "prefer-standby"];
    settings.choice("target_session_attrs", &kinds.map(|name| (name, ())))?;
    settings.choice("max_protocol_version", &["3.0", "3.2", "latest"].map(|name| (name, ())))?;

    if let Some((label, reason)) = unmet(settings, REFUSED).next() {
        return Err(format!("`{label}` can't be followed: {reason}"));
    }
    for (label, reason) in unmet(settings, WITHOUT_EFFECT) {
        tracing::warn!("`{label}` has no effect: {reason}");
    }
    Ok(())
}

fn unmet(
    settings: &Settings,
    limits: &'static Limits,
) -> impl Iterator<Item = (&'static str, &'static str)> {
    limits.iter().filter_map(|(keyword, met, reason)| {
        let value = settings.text(keyword)?;
        let is_met = met.iter().any(|known| known.eq_ignore_ascii_case(value));
        (!is_met).then(|| (settings.label(keyword), *reason))
    })
}
