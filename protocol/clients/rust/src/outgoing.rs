//! What all outgoing HTTP requests share, a node's own too.

use std::time::{Duration, SystemTime};

use advm_protocol::TraceContext;
use reqwest::{
    Certificate, ClientBuilder, RequestBuilder,
    header::{DATE, HeaderMap, RETRY_AFTER},
    redirect::Policy,
};

/// rustls wants a process to choose its cryptography once. A host's earlier choice stands.
pub fn choose_cryptography() {
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
}

/// A client that follows no redirect. Without `authorities`, it trusts those of the system.
pub fn http_client(is_plain: bool, authorities: Option<Vec<Certificate>>) -> ClientBuilder {
    choose_cryptography();
    let client = reqwest::Client::builder()
        .connect_timeout(Duration::from_secs(10))
        .redirect(Policy::none());
    // Plain HTTP must also work on a machine that has no authorities at all.
    match authorities.or_else(|| is_plain.then(Vec::new)) {
        Some(authorities) => client.tls_certs_only(authorities),
        None => client,
    }
}

pub fn with_trace_headers(
    request: RequestBuilder,
    context: Option<TraceContext>,
) -> RequestBuilder {
    let Some(context) = context else { return request };
    let request = request.header("traceparent", context.to_string());
    context.state.iter().fold(request, |request, state| request.header("tracestate", &**state))
}

/// The pause that a response's `Retry-After` asks for.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let header = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let text = header(RETRY_AFTER).filter(|text| !text.is_empty())?;
    if text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(text.parse().unwrap_or(u64::MAX)));
    }
    let until = httpdate::parse_http_date(text).ok()?;
    // The date is by the server's clock, which may differ from ours.
    let now = header(DATE).and_then(|date| httpdate::parse_http_date(date).ok());
    Some(until.duration_since(now.unwrap_or_else(SystemTime::now)).unwrap_or_default())
}

/// The trace that a request continues: that of the live span, or else that of the enclosing scope.
pub(crate) fn current_context() -> Option<TraceContext> {
    live_context().or_else(TraceContext::current)
}

/// The context of the current `tracing` span, if OpenTelemetry records it.
#[cfg(feature = "opentelemetry")]
pub fn live_context() -> Option<TraceContext> {
    use opentelemetry::trace::TraceContextExt;
    use tracing_opentelemetry::OpenTelemetrySpanExt;

    let context = tracing::Span::current().context();
    let span = context.span();
    let ids = span.span_context();
    if !ids.is_valid() {
        return None;
    }
    let flags = ids.trace_flags().to_u8();
    let traceparent = format!("00-{}-{}-{flags:02x}", ids.trace_id(), ids.span_id());
    TraceContext::parse(&traceparent, Some(&ids.trace_state().header()))
}

#[cfg(not(feature = "opentelemetry"))]
fn live_context() -> Option<TraceContext> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_by_the_servers_clock() {
        for (text, seconds) in [
            ("7", Some(7)),
            ("99999999999999999999999", Some(u64::MAX)),
            ("Mon, 03 Feb 2020 10:00:30 GMT", Some(30)),
            ("Mon Feb  3 10:02:00 2020", Some(120)),
            ("Mon, 03 Feb 2020 09:00:00 GMT", Some(0)),
            ("-1", None),
            ("", None),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert(DATE, "Mon, 03 Feb 2020 10:00:00 GMT".parse().unwrap());
            headers.insert(RETRY_AFTER, text.parse().unwrap());
            assert_eq!(retry_after(&headers), seconds.map(Duration::from_secs), "{text}");
        }
    }
}
