//! Reads `postgres://USER:PASSWORD@HOST:PORT,HOST:PORT/DATABASE?NAME=VALUE&NAME=VALUE`, where every
//! part may be left out.
//!
//! It takes some URLs that libpq doesn't: a `%` that encodes nothing stands for itself, a password may
//! hold a `/`, and a `host`, `hostaddr` or `port` that is repeated makes a list.

use percent_encoding::percent_decode_str;

use crate::postgres::settings::{keywords, values::Settings};

/// The items of the three lists that say where the servers are, still encoded.
#[derive(Default)]
struct Lists<'a> {
    hosts: Vec<&'a str>,
    addresses: Vec<&'a str>,
    ports: Vec<&'a str>,
}

/// `text` is what follows `://`.
pub(super) fn parse(text: &str) -> Result<Settings, String> {
    let (credentials, rest) = split_credentials(text);
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (location, query) = rest.split_once('?').unwrap_or((rest, ""));
    if location.contains('@') {
        return Err("write an `@` in the user's name, password or database as `%40`".into());
    }
    let (authority, database) = location.split_once('/').unwrap_or((location, ""));

    let mut settings = Settings::default();
    let mut in_query = Lists::default();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) =
            pair.split_once('=').ok_or("a setting has no `=`; write an `&` in a value as `%26`")?;
        match &*percent_decode_str(name).decode_utf8_lossy() {
            "host" => in_query.hosts.push(value),
            "hostaddr" => in_query.addresses.push(value),
            "port" => in_query.ports.push(value),
            name => settings.set(name, decode(value))?,
        }
    }
    let lists = combine(parse_authority(authority)?, in_query);
    for (keyword, items) in
        [("host", lists.hosts), ("hostaddr", lists.addresses), ("port", lists.ports)]
    {
        if !items.is_empty() {
            settings.set(keyword, decode(&items.join(",")))?;
        }
    }
    for (keyword, value) in [("user", user), ("password", password), ("dbname", database)] {
        if !value.is_empty() {
            settings.set_default(keyword, keyword, decode(value))?;
        }
    }
    Ok(settings)
}

/// The first `@` ends them, unless it stands in a setting, as in `host/db?user=me@example.org`.
fn split_credentials(text: &str) -> (&str, &str) {
    let Some((before, after)) = text.split_once('@') else { return ("", text) };
    let is_in_query = before.split_once('?').is_some_and(|(location, query)| {
        let first_name = query.split_once('=').map(|(name, _)| name);
        first_name.is_some_and(|name| location.contains('/') || keywords::find(name).is_some())
    });
    if is_in_query { ("", text) } else { (before, after) }
}

fn parse_authority(authority: &str) -> Result<Lists<'_>, String> {
    let mut lists = Lists::default();
    for item in authority.split(',') {
        let (host, port) = match item.strip_prefix('[') {
            None => item.split_once(':').unwrap_or((item, "")),
            Some(rest) => (rest.split_once("]:"))
                .or_else(|| Some((rest.strip_suffix(']')?, "")))
                .ok_or("write an IPv6 address like `[::1]:5432`")?,
        };
        lists.hosts.push(host);
        lists.ports.push(port);
    }
    // What is left out may come from a service or a variable.
    for list in [&mut lists.hosts, &mut lists.ports] {
        if *list == [""] {
            list.clear();
        }
    }
    Ok(lists)
}

/// The query wins, as in libpq. But where both name hosts, libpq drops the authority's, and here they
/// come last: such a URL is how some users name a primary and its standby.
fn combine<'a>(authority: Lists<'a>, mut query: Lists<'a>) -> Lists<'a> {
    if query.ports.is_empty() {
        query.ports = authority.ports.clone();
    }
    if query.hosts.is_empty() {
        query.hosts = authority.hosts;
    } else if !authority.hosts.is_empty() && query.addresses.is_empty() {
        tracing::warn!(
            "the URL names hosts before and after the `?`; those after it are tried first"
        );
        if !query.ports.is_empty() {
            let count =
                |items: &[&str]| decode(&items.join(",")).split(|byte| *byte == b',').count();
            if count(&query.ports) == 1 {
                query.ports = query.ports.repeat(count(&query.hosts));
            }
            query.ports.extend(if authority.ports.is_empty() { vec![""] } else { authority.ports });
        }
        query.hosts.extend(authority.hosts);
    }
    query
}

fn decode(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}
