//! Opens a TCP or Unix socket to a server.

use std::{io, net::SocketAddr, time::Duration};

use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpStream, lookup_host},
};

use crate::postgres::settings::{hosts::Host, values::Settings};

pub(super) trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Socket for T {}

#[derive(Clone)]
pub(super) enum Address {
    Tcp(SocketAddr),
    /// A path, or `@` and a name in Linux's abstract namespace.
    Unix(String),
}

/// `None` leaves a value to the system.
pub(super) struct TcpOptions {
    keeps_alive: bool,
    idle: Option<Duration>,
    interval: Option<Duration>,
    count: Option<u32>,
    user_timeout: Option<Duration>,
}

impl Address {
    pub async fn of(host: &Host) -> io::Result<Vec<Self>> {
        Ok(match host.address {
            Some(address) => vec![Self::Tcp((address, host.port).into())],
            None if host.is_unix_socket() => {
                vec![Self::Unix(format!("{}/.s.PGSQL.{}", host.name, host.port))]
            }
            None => lookup_host((&*host.name, host.port)).await?.map(Self::Tcp).collect(),
        })
    }

    pub async fn connect(&self, options: &TcpOptions) -> io::Result<Box<dyn Socket>> {
        match self {
            Self::Tcp(address) => {
                let socket = TcpStream::connect(address).await?;
                options.apply(&socket).map_err(|error| {
                    let cause = format!("the system refuses the settings for keepalives: {error}");
                    io::Error::new(io::ErrorKind::InvalidData, cause)
                })?;
                Ok(Box::new(socket))
            }
            #[cfg(unix)]
            Self::Unix(path) => {
                let path = path.strip_prefix('@').map_or(path.clone(), |name| format!("\0{name}"));
                Ok(Box::new(tokio::net::UnixStream::connect(path).await?))
            }
            #[cfg(not(unix))]
            Self::Unix(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }
}

impl TcpOptions {
    /// The defaults are not the system's, which take hours to notice a host that has vanished.
    pub fn new(settings: &Settings) -> Result<Self, String> {
        let number = |keyword, default| {
            settings.number(keyword).map(|it| Some(it.unwrap_or(default)).filter(|it| *it > 0))
        };
        let seconds = |number: u32| Duration::from_secs(number.into());
        let milliseconds = |number: u32| Duration::from_millis(number.into());
        Ok(Self {
            keeps_alive: number("keepalives", 1)?.is_some(),
            idle: number("keepalives_idle", 5)?.map(seconds),
            interval: number("keepalives_interval", 2)?.map(seconds),
            count: number("keepalives_count", 3)?,
            user_timeout: number("tcp_user_timeout", 10_000)?.map(milliseconds),
        })
    }

    fn apply(&self, socket: &TcpStream) -> io::Result<()> {
        socket.set_nodelay(true)?;
        let socket = SockRef::from(socket);
        #[cfg(target_os = "linux")]
        socket.set_tcp_user_timeout(self.user_timeout)?;
        if !self.keeps_alive {
            return Ok(());
        }
        let mut keepalive = TcpKeepalive::new();
        if let Some(idle) = self.idle {
            keepalive = keepalive.with_time(idle);
        }
        if let Some(interval) = self.interval {
            keepalive = keepalive.with_interval(interval);
        }
        if let Some(count) = self.count {
            keepalive = keepalive.with_retries(count);
        }
        socket.set_tcp_keepalive(&keepalive)
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;
    use crate::postgres::settings::sources;

    #[tokio::test]
    async fn the_settings_for_tcp_reach_the_socket() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        for (text, expected) in [
            ("keepalives=1", "true 5s 2s 3 Some(10s)"),
            (
                "keepalives_idle=60 keepalives_interval=7 keepalives_count=9 tcp_user_timeout=1500",
                "true 60s 7s 9 Some(1.5s)",
            ),
            ("keepalives=0 tcp_user_timeout=0", "false"),
        ] {
            let stream = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
            TcpOptions::new(&sources::read(text).unwrap()).unwrap().apply(&stream).unwrap();
            let socket = SockRef::from(&stream);
            let found = format!(
                "{} {:?} {:?} {} {:?}",
                socket.keepalive().unwrap(),
                socket.tcp_keepalive_time().unwrap(),
                socket.tcp_keepalive_interval().unwrap(),
                socket.tcp_keepalive_retries().unwrap(),
                socket.tcp_user_timeout().unwrap()
            );
            assert!(found.starts_with(expected), "{text}: {found}");
        }
    }
}
