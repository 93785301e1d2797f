//! Who may call what.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{Method, StatusCode, header, uri::Authority},
    middleware::Next,
    response::Response,
};

use super::{body, problem::Problem};

const MIN_TOKEN_LENGTH: usize = 16;

/// The roles of a request's caller.
#[derive(Clone)]
pub(super) struct Granted(pub Vec<Role>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Role {
    Admin,
    Worker,
    Reader,
}

/// Who may call an [`Api`](crate::Api). Once it has a token, every caller needs one.
#[derive(Clone)]
#[must_use]
pub struct Access {
    /// Hashes, which are compared in constant time.
    tokens: Vec<(blake3::Hash, Role)>,
    /// The names besides loopback's that `Host` may have. `None` allows any.
    hosts: Option<Vec<String>>,
}

/// A token that is too easy to guess, or that no header can hold.
#[derive(Clone, Debug, thiserror::Error)]
#[error("a token needs at least {MIN_TOKEN_LENGTH} characters, all of them visible ASCII")]
#[non_exhaustive]
pub struct AccessError;

impl Access {
    /// Any local program, for a listener on loopback.
    ///
    /// A web page whose name has been pointed at loopback could call too, so `Host` is checked.
    pub fn loopback() -> Self {
        Self { tokens: Vec::new(), hosts: Some(Vec::new()) }
    }

    /// Whoever reaches the router, because a mesh or the host authenticates callers.
    pub fn trusted() -> Self {
        Self { tokens: Vec::new(), hosts: None }
    }

    /// Lets `Host` have this name, as well as loopback's.
    pub fn allow_host(mut self, name: impl Into<String>) -> Self {
        if let Some(hosts) = &mut self.hosts {
            hosts.push(name.into());
        }
        self
    }

    /// Adds a bearer token that may do everything.
    pub fn admin_token(self, token: &str) -> Result<Self, AccessError> {
        self.token(token, Role::Admin)
    }

    /// Adds a bearer token that may poll tasks and report on them.
    pub fn worker_token(self, token: &str) -> Result<Self, AccessError> {
        self.token(token, Role::Worker)
    }

    /// Adds a bearer token that may read.
    pub fn reader_token(self, token: &str) -> Result<Self, AccessError> {
        self.token(token, Role::Reader)
    }

    /// Whether callers are checked neither by a token nor by a mesh or host.
    pub(crate) fn is_open(&self) -> bool {
        self.hosts.is_some()
    }

    fn token(mut self, token: &str, role: Role) -> Result<Self, AccessError> {
        let token = token.trim();
        if token.len() < MIN_TOKEN_LENGTH || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(AccessError);
        }
        self.tokens.push((blake3::hash(token.as_bytes()), role));
        Ok(Self { hosts: None, ..self })
    }

    fn check_site(&self, request: &Request) -> Result<(), Problem> {
        let header = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or("?"));
        let host = header(header::HOST)
            .or_else(|| request.uri().authority().map(Authority::as_str))
            .unwrap_or_default();
        if let Some(allowed) = &self.hosts {
            let authority = host.parse::<Authority>().ok().filter(|_| !host.contains('@'));
            let name = authority.as_ref().map_or("", Authority::host);
            let is_loopback = name
                .trim_matches(['[', ']'])
                .parse::<IpAddr>()
                .is_ok_and(|address| address.is_loopback());
            if !is_loopback
                && !allowed
                    .iter()
                    .map(String::as_str)
                    .chain(["localhost"])
                    .any(|known| known.eq_ignore_ascii_case(name))
            {
                return Err(Problem::new(
                    StatusCode::FORBIDDEN,
                    "foreign_host",
                    "this node answers only to loopback names; add others with `--allow-host`",
                ));
            }
        }
        let is_own = |origin: &str| {
            origin.split_once("://").is_some_and(|(_, site)| site.eq_ignore_ascii_case(host))
        };
        match header(header::ORIGIN).is_none_or(is_own) {
            true => Ok(()),
            false => Err(Problem::new(
                StatusCode::FORBIDDEN,
                "foreign_origin",
                "pages of other sites may not call this node",
            )),
        }
    }

    fn check_token(&self, request: &Request) -> Result<Granted, Problem> {
        let path = request.uri().path();
        let sufficient: &[_] = match (request.method(), path) {
            _ if self.tokens.is_empty() => return Ok(Granted(vec![Role::Admin])),
            _ if matches!(path, "/healthz" | "/readyz" | "/openapi.json")
                || crate::console::serves(path) =>
            {
                return Ok(Granted(Vec::new()));
            }
            (&Method::GET | &Method::HEAD, "/v1/session" | "/v1/tasks") => {
                &[Role::Reader, Role::Worker]
            }
            (&Method::GET | &Method::HEAD, _) => &[Role::Reader],
            _ if path.starts_with("/v1/tasks/") => &[Role::Worker],
            _ => &[Role::Admin],
        };
        let given = request
            .headers()
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        let given = given
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
            .map(|(_, token)| blake3::hash(token.trim().as_bytes()));
        let roles: Vec<_> = self
            .tokens
            .iter()
            .filter(|(known, _)| Some(*known) == given)
            .map(|(_, role)| *role)
            .collect();
        if roles.is_empty() {
            Err(Problem::new(
                StatusCode::UNAUTHORIZED,
                "unauthorized",
                "send one of this node's tokens as `Authorization: Bearer …`",
            ))
        } else if roles.iter().any(|role| *role == Role::Admin || sufficient.contains(role)) {
            Ok(Granted(roles))
        } else {
            Err(Problem::new(
                StatusCode::FORBIDDEN,
                "forbidden",
                format!("this call needs a token with the role {:?}", sufficient[0]).to_lowercase(),
            ))
        }
    }
}

impl std::fmt::Debug for Access {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Access").field("hosts", &self.hosts).finish_non_exhaustive()
    }
}

pub(super) async fn guard(
    State(access): State<Arc<Access>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let granted = access.check_site(&request).and_then(|()| access.check_token(&request));
    let granted = granted.inspect_err(|_| body::discard(&mut request))?;
    request.extensions_mut().insert(granted);
    Ok(next.run(request).await)
}
