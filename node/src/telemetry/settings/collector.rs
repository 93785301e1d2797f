//! Where the collector is and how to talk to it, from the `OTEL_EXPORTER_OTLP_*` variables.

use std::{fs, time::Duration};

use reqwest::{
    Certificate, Url,
    header::{HeaderMap, HeaderName, HeaderValue, USER_AGENT},
};

use super::variables::{Variables, pairs};

const GRPC_PORT: u16 = 4317;
const HTTP_PORT: u16 = 4318;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const OUR_USER_AGENT: &str = concat!("advm/", env!("CARGO_PKG_VERSION"), " (OTLP exporter; Rust)");

pub(in crate::telemetry) struct Collector {
    pub protocol: Protocol,
    /// For HTTP, with the whole path.
    pub url: Url,
    pub headers: HeaderMap,
    pub wants_gzip: bool,
    /// For one request.
    pub timeout: Duration,
    /// `None` for a connection without TLS.
    pub tls: Option<Tls>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::telemetry) enum Protocol {
    Grpc,
    HttpProtobuf,
    HttpJson,
}

/// The contents of PEM files.
pub(in crate::telemetry) struct Tls {
    /// Trusted in place of the system's.
    pub authorities: Option<Vec<u8>>,
    /// The certificate and key that this process shows.
    pub identity: Option<(Vec<u8>, Vec<u8>)>,
}

pub(super) struct Endpoint {
    text: String,
    /// Whether it is for all signals, so that HTTP adds the path for traces.
    is_base: bool,
}

impl Endpoint {
    pub fn read(variables: &mut Variables) -> Option<Self> {
        variables.otlp("ENDPOINT", |variables, name| {
            Some(Self { text: variables.text(name)?, is_base: !name.contains("_TRACES_") })
        })
    }

    fn on_this_host(protocol: Protocol) -> Self {
        let port = if protocol == Protocol::Grpc { GRPC_PORT } else { HTTP_PORT };
        Self { text: format!("http://localhost:{port}"), is_base: true }
    }

    // No error quotes the endpoint, because it may hold a password.
    fn http_url(&self) -> Result<Url, String> {
        let url = Url::parse(&self.text).ok().filter(is_http);
        let mut url =
            url.ok_or("the OTLP endpoint must be a URL that begins with `http://` or `https://`")?;
        if self.is_base {
            url.set_path(&format!("{}/v1/traces", url.path().trim_end_matches('/')));
        }
        Ok(url)
    }

    /// A scheme in the endpoint outranks `is_insecure`.
    fn grpc_url(&self, is_insecure: bool) -> Result<Url, String> {
        let target = self.text.strip_prefix("dns:///").unwrap_or(&self.text);
        let url = if target.contains("://") || target.starts_with("unix:/") {
            Url::parse(target)
        } else {
            Url::parse(&format!("{}://{target}", if is_insecure { "http" } else { "https" }))
        };
        url.ok().filter(|url| is_http(url) || url.scheme() == "unix").ok_or_else(|| {
            "the OTLP endpoint must look like `http://collector:4317` or `collector:4317`".into()
        })
    }
}

impl Collector {
    /// Without `endpoint`, it is at the standard's default.
    pub(super) fn read(
        variables: &mut Variables,
        endpoint: Option<Endpoint>,
    ) -> Result<Self, String> {
        let protocol = protocol(variables, endpoint.as_ref())?;
        let endpoint = endpoint.unwrap_or_else(|| Endpoint::on_this_host(protocol));
        let is_insecure = variables.otlp("INSECURE", Variables::boolean).unwrap_or(false);
        let mut url = match protocol {
            Protocol::Grpc => endpoint.grpc_url(is_insecure)?,
            Protocol::HttpProtobuf | Protocol::HttpJson => endpoint.http_url()?,
        };
        if is_insecure && url.scheme() == "https" {
            let warning = "OTEL_EXPORTER_OTLP_INSECURE is ignored: the endpoint asks for `https`";
            variables.warnings.push(warning.into());
        }
        if protocol == Protocol::Grpc && is_http(&url) {
            let origin = Url::parse(&url.origin().ascii_serialization());
            if let Some(origin) = origin.ok().filter(|origin| *origin != url) {
                let warning =
                    "all but the OTLP endpoint's scheme, host and port is ignored by gRPC";
                variables.warnings.push(warning.into());
                url = origin;
            }
        }
        let mut headers = variables.otlp("HEADERS", headers).unwrap_or_default();
        headers.entry(USER_AGENT).or_insert(HeaderValue::from_static(OUR_USER_AGENT));
        let wants_gzip = variables.otlp("COMPRESSION", |variables, name| {
            variables.choice(name, &[("gzip", true), ("none", false)])
        });
        let timeout = variables.otlp("TIMEOUT", Variables::timeout).unwrap_or(DEFAULT_TIMEOUT);
        let batch_timeout = variables.timeout("OTEL_BSP_EXPORT_TIMEOUT").unwrap_or(timeout);
        Ok(Self {
            protocol,
            headers,
            wants_gzip: wants_gzip.unwrap_or(false),
            timeout: timeout.min(batch_timeout),
            tls: tls(variables, &url)?,
            url,
        })
    }
}

fn is_http(url: &Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}

/// An unknown one is refused, because a guess would lose every span.
fn protocol(variables: &mut Variables, endpoint: Option<&Endpoint>) -> Result<Protocol, String> {
    let Some(name) = variables.otlp("PROTOCOL", Variables::text) else {
        // The standard says HTTP, but nobody who names gRPC's port means that.
        let port = format!(":{GRPC_PORT}");
        let is_grpc = endpoint.is_some_and(|it| it.text.trim_end_matches('/').ends_with(&port));
        return Ok(if is_grpc { Protocol::Grpc } else { Protocol::HttpProtobuf });
    };
    match name.to_ascii_lowercase().as_str() {
        "grpc" => Ok(Protocol::Grpc),
        "http/protobuf" => Ok(Protocol::HttpProtobuf),
        "http/json" => Ok(Protocol::HttpJson),
        _ => Err(format!(
            "the OTLP protocol is `grpc`, `http/protobuf` or `http/json`, not `{name}`"
        )),
    }
}

/// A warning gives an entry's place and not its text, which is often a secret.
fn headers(variables: &mut Variables, name: &str) -> Option<HeaderMap> {
    let text = variables.text(name)?;
    let mut headers = HeaderMap::new();
    for (index, pair) in pairs(&text).enumerate() {
        let header = pair.and_then(|(key, value)| {
            HeaderName::try_from(key).ok().zip(HeaderValue::try_from(value).ok())
        });
        match header {
            Some((key, value)) => _ = headers.insert(key, value),
            None => variables.warnings.push(format!(
                "entry {} of {name} is ignored: it is not a header's `name=value`",
                index + 1
            )),
        }
    }
    Some(headers)
}

fn tls(variables: &mut Variables, url: &Url) -> Result<Option<Tls>, String> {
    let [authorities, certificate, key] =
        ["CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"].map(|suffix| {
            variables.otlp(suffix, |variables, name| {
                Some(PemFile { variable: name.into(), path: variables.text(name)? })
            })
        });
    if url.scheme() != "https" {
        for PemFile { variable, .. } in [authorities, certificate, key].into_iter().flatten() {
            variables.warnings.push(format!("{variable} is ignored: the endpoint is not `https`"));
        }
        return Ok(None);
    }
    let identity = match (certificate, key) {
        (Some(certificate), Some(key)) => Some((certificate.certificates()?, key.read()?)),
        (Some(alone), None) | (None, Some(alone)) => {
            return Err(format!(
                "{} is set alone, but a client's certificate and its key go together",
                alone.variable
            ));
        }
        (None, None) => None,
    };
    let authorities = authorities.as_ref().map(PemFile::certificates).transpose()?;
    Ok(Some(Tls { authorities, identity }))
}

struct PemFile {
    variable: String,
    path: String,
}

impl PemFile {
    fn read(&self) -> Result<Vec<u8>, String> {
        let Self { variable, path } = self;
        fs::read(path).map_err(|error| format!("can't read `{path}`, of {variable}: {error}"))
    }

    fn certificates(&self) -> Result<Vec<u8>, String> {
        let pem = self.read()?;
        if Certificate::from_pem_bundle(&pem).unwrap_or_default().is_empty() {
            return Err(format!("`{}`, of {}, holds no PEM certificate", self.path, self.variable));
        }
        Ok(pem)
    }
}
