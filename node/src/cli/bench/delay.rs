//! A proxy on loopback that makes PostgreSQL seem further away.
//!
//! Requests pass at once, and each piece of a reply is held for the whole delay. Pieces are held side
//! by side, so pipelined requests share one delay as they would on a long wire. It uses plain threads,
//! because their sleep is precise to about 0.1 ms and tokio's timer only to 1 ms.

use std::{
    io::{self, Read, Write},
    net::{Ipv4Addr, Shutdown, TcpListener, TcpStream},
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use percent_encoding::percent_decode_str;

use super::error::BenchError;

const DEFAULT_PORT: &str = "5432";
const PIECE_BYTES: usize = 64 << 10;
/// Beyond this many held pieces, the database has to wait, as it would for a full TCP window.
const MAX_HELD_PIECES: usize = 1024;

/// Starts a proxy that lasts as long as the process, and returns the store's URL through it.
pub(super) fn start(store: &str, delay: Duration) -> Result<String, BenchError> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let (database, url) = reroute(store, &listener.local_addr()?.to_string())?;
    database.connect().map_err(|error| format!("can't connect to PostgreSQL: {error}"))?;
    thread::Builder::new().spawn(move || {
        for node in listener.incoming().flatten() {
            // The node then sees its connection closed, and reports that itself.
            _ = relay(node, &database, delay);
        }
    })?;
    Ok(url)
}

#[derive(Debug, PartialEq)]
enum Address {
    Tcp(String),
    /// The path of a Unix socket.
    Unix(String),
}

/// Where the URL's database listens, and the same URL with `proxy` in place of that.
fn reroute(url: &str, proxy: &str) -> Result<(Address, String), BenchError> {
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let (scheme, rest) = base.split_once("://").ok_or("the store is no URL")?;
    let (user, rest) = rest.split_at(rest.find('@').map_or(0, |at| at + 1));
    let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let host_and_port = authority.rsplit_once(':').filter(|_| !authority.ends_with(']'));
    let (mut host, mut port) = host_and_port.unwrap_or((authority, DEFAULT_PORT));
    let mut host_address = None;
    let mut others = Vec::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=') {
            Some(("host", value)) => host = value,
            Some(("hostaddr", value)) => host_address = Some(value),
            Some(("port", value)) => port = value,
            _ => others.push(pair),
        }
    }
    let host = percent_decode_str(host_address.unwrap_or(host)).decode_utf8()?;
    if host.is_empty() || host.contains(',') {
        return Err("`--store-delay` needs a URL with one host".into());
    }
    let address = match host.starts_with('/') {
        true => Address::Unix(format!("{host}/.s.PGSQL.{port}")),
        false => Address::Tcp(format!("{host}:{port}")),
    };
    Ok((address, format!("{scheme}://{user}{proxy}{path}?{}", others.join("&"))))
}

/// A connection that one thread reads while another writes.
trait Socket: Send + Sync {
    fn receive(&self, buffer: &mut [u8]) -> io::Result<usize>;
    fn send(&self, bytes: &[u8]) -> io::Result<()>;
    fn close(&self);
}

macro_rules! impl_socket {
    ($stream:ty) => {
        impl Socket for $stream {
            fn receive(mut self: &Self, buffer: &mut [u8]) -> io::Result<usize> {
                self.read(buffer)
            }

            fn send(mut self: &Self, bytes: &[u8]) -> io::Result<()> {
                self.write_all(bytes)
            }

            fn close(&self) {
                _ = self.shutdown(Shutdown::Both);
            }
        }
    };
}

impl_socket!(TcpStream);
#[cfg(unix)]
impl_socket!(std::os::unix::net::UnixStream);

impl Address {
    fn connect(&self) -> io::Result<Arc<dyn Socket>> {
        match self {
            Self::Tcp(address) => {
                let stream = TcpStream::connect(address)?;
                stream.set_nodelay(true)?;
                Ok(Arc::new(stream))
            }
            #[cfg(unix)]
            Self::Unix(path) => Ok(Arc::new(std::os::unix::net::UnixStream::connect(path)?)),
            #[cfg(not(unix))]
            Self::Unix(_) => Err(io::ErrorKind::Unsupported.into()),
        }
    }
}

/// Starts the three threads of one connection. When either side closes, so does the other.
fn relay(node: TcpStream, database: &Address, delay: Duration) -> io::Result<()> {
    node.set_nodelay(true)?;
    let to_node = Arc::new(node);
    let from_node = to_node.clone();
    let to_database = database.connect()?;
    let from_database = to_database.clone();
    let (hold, held) = mpsc::sync_channel(MAX_HELD_PIECES);

    thread::Builder::new().spawn(move || {
        read_pieces(&*from_node, |piece| to_database.send(piece).is_ok());
        to_database.close();
    })?;
    thread::Builder::new().spawn(move || {
        read_pieces(&*from_database, |piece| hold.send((Instant::now(), piece.to_vec())).is_ok());
    })?;
    thread::Builder::new().spawn(move || {
        for (arrived, piece) in held {
            thread::sleep(delay.saturating_sub(arrived.elapsed()));
            if to_node.send(&piece).is_err() {
                break;
            }
        }
        to_node.close();
    })?;
    Ok(())
}

/// Passes on what arrives, until the socket closes or `pass_on` returns false.
fn read_pieces(socket: &dyn Socket, mut pass_on: impl FnMut(&[u8]) -> bool) {
    let mut buffer = vec![0; PIECE_BYTES];
    loop {
        let goes_on = match socket.receive(&mut buffer) {
            Ok(0) => false,
            Ok(length) => pass_on(&buffer[..length]),
            Err(error) => error.kind() == io::ErrorKind::Interrupted,
        };
        if !goes_on {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_address_in_a_url_is_replaced() {
        let tcp = |address: &str| Address::Tcp(address.into());
        for (url, address, rerouted) in [
            ("postgres://u:p@db/x?a=b", tcp("db:5432"), "postgres://u:p@proxy/x?a=b"),
            ("postgres://[::1]/x", tcp("[::1]:5432"), "postgres://proxy/x?"),
            ("postgres://u@[::1]:7", tcp("[::1]:7"), "postgres://u@proxy?"),
            (
                "postgres://u@/x?host=%2Frun&port=7",
                Address::Unix("/run/.s.PGSQL.7".into()),
                "postgres://u@proxy/x?",
            ),
        ] {
            assert_eq!(reroute(url, "proxy").unwrap(), (address, rerouted.into()));
        }
        assert!(reroute("postgres://a:1,b:2/x", "proxy").is_err());
    }
}
