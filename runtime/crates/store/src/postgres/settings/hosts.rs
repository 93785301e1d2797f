//! The servers that `host`, `hostaddr` and `port` name together.

use std::{fmt, net::IpAddr, path::Path};

use crate::postgres::settings::values::Settings;

const DEFAULT_PORT: u16 = 5432;

pub(in crate::postgres) struct Host {
    /// A name, an IP address, or the folder of a Unix socket. A certificate is checked against it.
    pub name: String,
    /// Where to connect, in place of looking the name up.
    pub address: Option<IpAddr>,
    pub port: u16,
}

impl Host {
    pub fn is_unix_socket(&self) -> bool {
        self.address.is_none() && self.name.starts_with(['/', '@'])
    }

    /// What the password file calls it.
    pub(super) fn name_for_password(&self) -> &str {
        if self.name == default_host() { "localhost" } else { &self.name }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} port {}", self.name, self.port)
    }
}

/// At least one.
pub(in crate::postgres) fn hosts(settings: &Settings) -> Result<Vec<Host>, String> {
    let [names, addresses, ports] = ["host", "hostaddr", "port"].map(|it| settings.list(it));
    let count = names.len().max(addresses.len()).max(1);
    let mismatch = |keyword, length: usize| {
        format!("there are {count} hosts, but `{}` lists {length}", settings.label(keyword))
    };
    for (keyword, list) in [("host", &names), ("hostaddr", &addresses)] {
        if ![0, count].contains(&list.len()) {
            return Err(mismatch(keyword, list.len()));
        }
    }
    if ![0, 1, count].contains(&ports.len()) {
        return Err(mismatch("port", ports.len()));
    }

    let mut hosts = Vec::new();
    for index in 0..count {
        let address = item(&addresses, index).map(str::parse::<IpAddr>).transpose();
        let address =
            address.map_err(|_| format!("`{}` is an IP address", settings.label("hostaddr")))?;
        let port = match item(&ports, if ports.len() == 1 { 0 } else { index }) {
            None => DEFAULT_PORT,
            Some(text) => (text.trim().parse().ok().filter(|port| *port > 0)).ok_or_else(|| {
                format!("`{}` is a number from 1 to 65535", settings.label("port"))
            })?,
        };
        let name = item(&names, index).or(item(&addresses, index)).unwrap_or(default_host());
        hosts.push(Host { name: name.into(), address, port });
    }
    if settings.text("requirepeer").is_some() && hosts.iter().any(Host::is_unix_socket) {
        return Err(format!(
            "`{}` can't be followed: advm doesn't check who owns a socket; keep it in a folder that only the server's user can write to",
            settings.label("requirepeer")
        ));
    }
    Ok(hosts)
}

fn item<'a>(list: &[&'a str], index: usize) -> Option<&'a str> {
    list.get(index).copied().filter(|item| !item.is_empty())
}

/// libpq has it compiled in: the packages of Linux use the first folder, and other builds the second.
fn default_host() -> &'static str {
    match "/var/run/postgresql" {
        _ if cfg!(not(unix)) => "localhost",
        folder if Path::new(folder).is_dir() => folder,
        _ => "/tmp",
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::postgres::settings::pairs;

    #[test]
    fn the_three_lists_are_matched_item_by_item() {
        let listed = |text| {
            let hosts = hosts(&pairs::parse(text)?)?;
            let describe = |host: &Host| format!("{host} {:?}", host.address);
            Ok::<_, String>(hosts.iter().map(describe).collect::<Vec<_>>().join("; "))
        };
        assert_eq!(listed("host=a,b port=1").unwrap(), "a port 1 None; b port 1 None");
        assert_eq!(
            listed("host=a,,c hostaddr=::1,127.0.0.1, port=1,,3").unwrap(),
            "a port 1 Some(::1); 127.0.0.1 port 5432 Some(127.0.0.1); c port 3 None"
        );
        assert_eq!(listed("port=1").unwrap(), format!("{} port 1 None", default_host()));
        for (text, cause) in [
            ("host=a,b,c port=1,2", "there are 3 hosts, but `port` lists 2"),
            ("host=a,b hostaddr=::1", "there are 2 hosts, but `hostaddr` lists 1"),
            ("hostaddr=name", "`hostaddr` is an IP address"),
            ("port=65536", "`port` is a number"),
            ("host=/run requirepeer=postgres", "`requirepeer` can't be followed"),
        ] {
            assert!(listed(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
