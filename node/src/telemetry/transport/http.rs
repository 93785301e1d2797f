//! OTLP over HTTP, as protobuf or as JSON.

use std::{
    error::Error,
    io::{self, Write},
    time::{Duration, SystemTime},
};

use advm_client::outgoing;
use flate2::{Compression, write::GzEncoder};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use prost::Message;
use reqwest::{
    Certificate, Client, Identity, Response, Url,
    header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderValue, RETRY_AFTER},
};
use serde_json::Value as Json;

use super::answer::Answer;
use crate::telemetry::settings::collector::{Collector, Protocol};

/// An answer holds a count and a message at most.
const MAX_ANSWER_BYTES: usize = 64 << 10;

pub(in crate::telemetry) struct Http {
    client: Client,
    url: Url,
    is_json: bool,
    wants_gzip: bool,
}

impl Http {
    pub fn new(collector: Collector) -> Result<Self, Box<dyn Error>> {
        let Collector { protocol, url, mut headers, wants_gzip, timeout, tls } = collector;
        let is_json = protocol == Protocol::HttpJson;
        let media_type = if is_json { "application/json" } else { "application/x-protobuf" };
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
        if wants_gzip {
            headers.insert(CONTENT_ENCODING, HeaderValue::from_static("gzip"));
        }
        let authorities = tls.as_ref().and_then(|tls| tls.authorities.as_deref());
        let authorities = authorities.map(Certificate::from_pem_bundle).transpose()?;
        let mut client = outgoing::http_client(tls.is_none(), authorities);
        if let Some((certificate, key)) = tls.and_then(|tls| tls.identity) {
            client = client.identity(Identity::from_pem(&[certificate, key].join(&b'\n'))?);
        }
        let client = client.no_proxy().default_headers(headers).timeout(timeout).build()?;
        Ok(Self { client, url, is_json, wants_gzip })
    }

    pub async fn send(&self, spans: &ExportTraceServiceRequest) -> Answer {
        let body = match self.encode(spans) {
            Ok(body) => body,
            Err(error) => return Answer::Refused { cause: error.to_string() },
        };
        let response = match self.client.post(self.url.clone()).body(body).send().await {
            Ok(response) => response,
            // The URL may hold a password.
            Err(error) => return Answer::missing(&error.without_url()),
        };
        let status = response.status();
        let pause = retry_after(&response);
        let body = start_of_body(response).await;
        if status.is_success() {
            return Answer::Taken(partial_success(&body).unwrap_or_default());
        }
        let cause = match error_message(&body) {
            Some(message) => format!("it answered {status}: {message}"),
            None => format!("it answered {status}"),
        };
        match status.as_u16() {
            429 | 502 | 503 | 504 => Answer::TryLater { cause, pause },
            _ => Answer::Refused { cause },
        }
    }

    fn encode(&self, spans: &ExportTraceServiceRequest) -> io::Result<Vec<u8>> {
        let body = if self.is_json { serde_json::to_vec(spans)? } else { spans.encode_to_vec() };
        if !self.wants_gzip {
            return Ok(body);
        }
        let mut gzip = GzEncoder::new(Vec::new(), Compression::default());
        gzip.write_all(&body)?;
        gzip.finish()
    }
}

/// It is a number of seconds, or a date.
fn retry_after(response: &Response) -> Option<Duration> {
    let text = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    match text.parse() {
        Ok(seconds) => Some(Duration::from_secs(seconds)),
        Err(_) => httpdate::parse_http_date(text).ok()?.duration_since(SystemTime::now()).ok(),
    }
}

/// The status has said what counts, so a body that breaks off is no error.
async fn start_of_body(mut response: Response) -> Vec<u8> {
    let mut body = Vec::new();
    while body.len() < MAX_ANSWER_BYTES
        && let Ok(Some(chunk)) = response.chunk().await
    {
        body.extend_from_slice(&chunk);
    }
    body
}

fn partial_success(body: &[u8]) -> Option<ExportTracePartialSuccess> {
    let Ok(json) = serde_json::from_slice::<Json>(body) else {
        return ExportTraceServiceResponse::decode(body).ok()?.partial_success;
    };
    let fields = &json["partialSuccess"];
    // Protobuf's JSON has a 64-bit number with or without quotes.
    let rejected = &fields["rejectedSpans"];
    let rejected = rejected.as_i64().or_else(|| rejected.as_str()?.parse().ok());
    Some(ExportTracePartialSuccess {
        rejected_spans: rejected.unwrap_or(0),
        error_message: fields["errorMessage"].as_str().unwrap_or_default().into(),
    })
}

/// The body of a failure is a `google.rpc.Status`, unless a proxy has written it.
fn error_message(body: &[u8]) -> Option<String> {
    let message = match serde_json::from_slice::<Json>(body) {
        Ok(json) => json["message"].as_str()?.to_owned(),
        Err(_) => tonic_types::Status::decode(body).ok()?.message,
    };
    (!message.is_empty()).then_some(message)
}
