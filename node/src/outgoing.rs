//! What all outgoing HTTP requests share.

use std::time::Duration;

use advm_runtime::TraceContext;
use reqwest::{Certificate, ClientBuilder, RequestBuilder, redirect::Policy};

/// rustls wants a process to choose its cryptography once. A host's earlier choice stands.
pub(crate) fn choose_cryptography() {
    _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
}

/// It follows no redirect. Without `authorities`, it trusts the system's.
pub(crate) fn http_client(is_plain: bool, authorities: Option<Vec<Certificate>>) -> ClientBuilder {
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

pub(crate) fn with_trace_headers(
    request: RequestBuilder,
    context: Option<TraceContext>,
) -> RequestBuilder {
    let Some(context) = context else { return request };
    let request = request.header("traceparent", context.to_string());
    context.state.iter().fold(request, |request, state| request.header("tracestate", &**state))
}
