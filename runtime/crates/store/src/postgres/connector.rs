//! Connects to one address: the socket, TLS as `sslmode` asks, and the login.

use std::{
    io,
    sync::{Arc, Once},
};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::{
    Client, Config,
    config::{ChannelBinding, SslMode, SslNegotiation},
    error::SqlState,
    tls::{self, TlsStream},
};

use crate::postgres::{
    error::DatabaseError,
    login::{AllowedMethods, CancelKey, LoginFacts, LoginWatch},
    settings::{hosts::Host, password::Passwords, values::Settings},
    socket::{Address, Socket, TcpOptions},
    stream::{NoHandshake, Stream},
    tls::{
        client::TlsClient,
        policy::{Mode, Policy},
    },
};

/// Each is the length of the whole request, and the number that the protocol gives it.
const TLS_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];
const CANCEL_REQUEST: [u8; 8] = [0, 0, 0, 16, 4, 210, 22, 46];

pub(super) type Wire = tokio_postgres::Connection<Stream, Stream>;

pub(super) struct Connector {
    /// All that the driver needs for a login, but the password.
    config: Config,
    passwords: Passwords,
    methods: AllowedMethods,
    tcp: TcpOptions,
    tls: TlsClient,
    fallback_warning: Once,
}

pub(super) struct LoggedIn {
    pub client: Client,
    pub wire: Wire,
    pub backend: Backend,
}

/// How to reach the process behind a connection, from outside that connection.
#[derive(Clone)]
pub(super) struct Backend {
    address: Address,
    host_name: String,
    encryption: Encryption,
    key: Option<CancelKey>,
}

#[derive(Clone, Copy, PartialEq)]
enum Encryption {
    Off,
    IfOffered,
    Required,
}

struct Failure {
    error: DatabaseError,
    /// Whether `sslmode` allows another try with the opposite encryption, and that might help.
    may_switch: bool,
}

impl Connector {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        let user = match settings.text("user") {
            Some(user) => user.into(),
            None => {
                whoami::username().map_err(|_| "it names no user, and this process has none")?
            }
        };
        let name = settings.text("application_name").or(settings.text("fallback_application_name"));
        let bindings = [
            ("disable", ChannelBinding::Disable),
            ("prefer", ChannelBinding::Prefer),
            ("require", ChannelBinding::Require),
        ];
        let binding = settings.choice("channel_binding", &bindings)?;

        let mut config = Config::new();
        config.user(&user).application_name(name.unwrap_or("advm"));
        config.channel_binding(binding.unwrap_or(ChannelBinding::Prefer));
        if let Some(database) = settings.text("dbname") {
            config.dbname(database);
        }
        if let Some(options) = settings.text("options") {
            config.options(options);
        }
        // So the driver sends nothing before the login, and leaves TLS to `NoHandshake`.
        config.ssl_mode(SslMode::Require).ssl_negotiation(SslNegotiation::Direct);
        Ok(Self {
            config,
            passwords: Passwords::new(settings, &user),
            methods: AllowedMethods::new(settings)?,
            tcp: TcpOptions::new(settings)?,
            tls: TlsClient::new(Policy::new(settings)?)?,
            fallback_warning: Once::new(),
        })
    }

    pub async fn connect(&self, host: &Host, address: &Address) -> Result<LoggedIn, DatabaseError> {
        let (first, second) = match self.tls.policy.mode {
            // PostgreSQL has no TLS there, and libpq asks for none.
            _ if host.is_unix_socket() => (Encryption::Off, None),
            Mode::Disable => (Encryption::Off, None),
            Mode::Allow => (Encryption::Off, Some(Encryption::Required)),
            Mode::Prefer => (Encryption::IfOffered, Some(Encryption::Off)),
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => (Encryption::Required, None),
        };
        let failure = match self.log_in(host, address, first).await {
            Ok(logged_in) => return Ok(logged_in),
            Err(failure) => failure,
        };
        let Some(second) = second.filter(|_| failure.may_switch) else { return Err(failure.error) };
        let cause = failure.error.cause;
        let logged_in =
            self.log_in(host, address, second).await.map_err(|Failure { error, .. }| {
                let way = if second == Encryption::Off { "without" } else { "with" };
                DatabaseError {
                    cause: format!("{cause}; then {way} TLS: {}", error.cause),
                    is_transient: error.is_transient || failure.error.is_transient,
                }
            })?;
        if second == Encryption::Off {
            let warn = || tracing::warn!("connected to {host} without TLS. With it: {cause}");
            self.fallback_warning.call_once(warn);
        }
        Ok(logged_in)
    }

    /// Asks the server to stop the backend's statement, and returns once it has taken the request.
    pub async fn cancel(&self, backend: &Backend) -> io::Result<()> {
        let Some(key) = backend.key else { return Ok(()) };
        let socket = backend.address.connect(&self.tcp).await?;
        let (mut socket, _) = self.encrypt(socket, &backend.host_name, backend.encryption).await?;
        socket.write_all(&[CANCEL_REQUEST, key].concat()).await?;
        socket.flush().await?;
        // The only answer is that the server hangs up.
        _ = socket.read_u8().await;
        Ok(())
    }

    async fn log_in(
        &self,
        host: &Host,
        address: &Address,
        wanted: Encryption,
    ) -> Result<LoggedIn, Failure> {
        let socket = address.connect(&self.tcp).await;
        let socket = socket.map_err(|error| Failure { error: error.into(), may_switch: false })?;
        let (socket, binding) =
            self.encrypt(socket, &host.name, wanted).await.map_err(|error| {
                let error = DatabaseError::from(error);
                let may_switch =
                    !error.is_transient && self.tls.policy.tolerates_failed_handshake();
                Failure { error, may_switch }
            })?;
        let encryption = if binding.is_some() { Encryption::Required } else { Encryption::Off };

        let mut config = self.config.clone();
        let password = self.passwords.find(host);
        if let Ok(password) = &password {
            config.password(password);
        }
        let facts = Arc::new(LoginFacts::default());
        let watch = LoginWatch::new(self.methods.clone(), password.err(), facts.clone());
        let stream = Stream::new(socket, binding, watch);
        let (client, wire) = config.connect_raw(stream, NoHandshake).await.map_err(|error| {
            let may_switch = match (wanted, encryption) {
                (Encryption::Off, _) => error.code().is_some(),
                (_, Encryption::Off) => false,
                // A password that was refused is not sent again without TLS. The code doesn't show
                // that: a failed LDAP or PAM login has the same as a refusal by `pg_hba.conf`.
                _ if facts.method.get().is_some() => false,
                _ => error.code() == Some(&SqlState::INVALID_AUTHORIZATION_SPECIFICATION),
            };
            Failure { error: error.into(), may_switch }
        })?;
        let backend = Backend {
            address: address.clone(),
            host_name: host.name.clone(),
            encryption,
            key: facts.key.get().copied(),
        };
        Ok(LoggedIn { client, wire, backend })
    }

    /// The socket comes with a channel binding if it is encrypted.
    async fn encrypt(
        &self,
        mut socket: Box<dyn Socket>,
        host_name: &str,
        wanted: Encryption,
    ) -> io::Result<(Box<dyn Socket>, Option<tls::ChannelBinding>)> {
        if wanted == Encryption::Off {
            return Ok((socket, None));
        }
        if !self.tls.policy.is_direct {
            socket.write_all(&TLS_REQUEST).await?;
            // Just one byte, so that nothing that came unencrypted is later taken for encrypted.
            match socket.read_u8().await? {
                b'S' => {}
                b'N' if wanted == Encryption::IfOffered => return Ok((socket, None)),
                b'N' => {
                    let cause = "the server does not support TLS";
                    return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
                }
                _ => return Err(io::Error::other("it doesn't answer like PostgreSQL")),
            }
        }
        let encrypted = self.tls.handshake(socket, host_name).await;
        let encrypted = encrypted
            .map_err(|error| io::Error::new(error.kind(), format!("TLS failed: {error}")))?;
        let binding = encrypted.channel_binding();
        Ok((Box::new(encrypted), Some(binding)))
    }
}

impl Backend {
    /// A pooler makes up its own.
    pub fn announced_process_id(&self) -> Option<i32> {
        self.key.and_then(|key| key.first_chunk().copied()).map(i32::from_be_bytes)
    }
}
