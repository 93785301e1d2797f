//! An OTLP receiver, for gRPC and HTTP on one port, that keeps what it decodes.

use std::collections::{BTreeMap, HashMap, HashSet};

use axum::{Router, body::Bytes, extract::State, routing::post};
use opentelemetry_proto::tonic::{
    collector::trace::v1::{
        ExportTraceServiceRequest as Export, ExportTraceServiceResponse as Exported,
        trace_service_server::{TraceService, TraceServiceServer},
    },
    common::v1::{KeyValue, any_value::Value},
};
use prost::Message;
use tokio::sync::watch;

use super::*;

pub const PROTOCOLS: [&str; 2] = ["grpc", "http/protobuf"];

#[derive(Clone)]
pub struct Collector {
    url: String,
    /// In the order of their arrival.
    spans: watch::Sender<Vec<Span>>,
}

#[derive(Clone, Debug)]
pub struct Span {
    pub protocol: &'static str,
    pub trace: String,
    pub id: String,
    /// Empty for a root.
    pub parent: String,
    pub name: String,
    pub start: Duration,
    pub end: Duration,
    pub error: Option<String>,
    /// With those of its resource.
    pub attributes: BTreeMap<String, String>,
    pub events: Vec<BTreeMap<String, String>>,
    /// Each is a trace and a span.
    pub links: Vec<(String, String)>,
}

impl Collector {
    pub async fn start() -> Self {
        Self::start_on(0).await
    }

    pub async fn start_on(port: u16) -> Self {
        let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let collector = Self { url, spans: watch::Sender::default() };
        let by_http = async |State(collector): State<Self>, body: Bytes| {
            match serde_json::from_slice(&body) {
                Ok(export) => collector.keep("http/json", export),
                Err(_) => collector.keep(PROTOCOLS[1], Export::decode(body).unwrap()),
            }
        };
        let routes = Router::new()
            .route("/v1/traces", post(by_http))
            .fallback_service(TraceServiceServer::new(collector.clone()))
            .with_state(collector.clone());
        tokio::spawn(axum::serve(listener, routes).into_future());
        collector
    }

    pub fn variables(&self, protocol: &str) -> Vec<(String, String)> {
        otlp_variables(&self.url, protocol)
    }

    pub fn spans(&self) -> Vec<Span> {
        self.spans.borrow().clone()
    }

    /// Returns all spans, once one has that name.
    pub async fn until(&self, name: &str) -> Vec<Span> {
        let mut spans = self.spans.subscribe();
        patiently(spans.wait_for(|spans| spans.iter().any(|span| span.name == name)))
            .await
            .unwrap()
            .clone()
    }

    fn keep(&self, protocol: &'static str, export: Export) {
        let mut decoded = Vec::new();
        for batch in export.resource_spans {
            let resource = attributes(&batch.resource.unwrap().attributes);
            for span in batch.scope_spans.into_iter().flat_map(|scope| scope.spans) {
                decoded.push(Span {
                    protocol,
                    trace: hex(&span.trace_id),
                    id: hex(&span.span_id),
                    parent: hex(&span.parent_span_id),
                    name: span.name,
                    start: Duration::from_nanos(span.start_time_unix_nano),
                    end: Duration::from_nanos(span.end_time_unix_nano),
                    error: span
                        .status
                        .filter(|status| status.code == 2)
                        .map(|status| status.message),
                    attributes: attributes(&span.attributes)
                        .into_iter()
                        .chain(resource.clone())
                        .collect(),
                    events: span.events.iter().map(|event| attributes(&event.attributes)).collect(),
                    links: span
                        .links
                        .iter()
                        .map(|link| (hex(&link.trace_id), hex(&link.span_id)))
                        .collect(),
                });
            }
        }
        self.spans.send_modify(|spans| spans.extend(decoded));
    }
}

#[tonic::async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: tonic::Request<Export>,
    ) -> tonic::Result<tonic::Response<Exported>> {
        self.keep(PROTOCOLS[0], request.into_inner());
        Ok(Exported::default().into())
    }
}

pub fn otlp_variables(url: &str, protocol: &str) -> Vec<(String, String)> {
    [("OTEL_EXPORTER_OTLP_ENDPOINT", url), ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)]
        .map(|(name, value)| (name.into(), value.into()))
        .into()
}

#[track_caller]
pub fn named<'a>(spans: &'a [Span], name: &str) -> &'a Span {
    let found: Vec<_> = spans.iter().filter(|span| span.name == name).collect();
    assert_eq!(found.len(), 1, "`{name}` in\n{}", tree(spans));
    found[0]
}

/// No id comes twice, and every parent is there, but for `outside`.
#[track_caller]
pub fn assert_whole(spans: &[Span], outside: &str) {
    let ids: HashSet<_> = spans.iter().map(|span| (&*span.trace, &*span.id)).collect();
    assert_eq!(ids.len(), spans.len(), "{}", tree(spans));
    for span in spans {
        assert!(span.parent == outside || ids.contains(&(&span.trace, &span.parent)), "{span:?}");
        assert!(span.start <= span.end, "{span:?}");
    }
}

/// A line for each span: the names from its root down, sorted. A `!` marks an error.
pub fn tree(spans: &[Span]) -> String {
    let by_id: HashMap<_, _> = spans.iter().map(|span| (&span.id, span)).collect();
    let line = |span: &Span| {
        let above = std::iter::successors(by_id.get(&span.parent), |span| by_id.get(&span.parent));
        let path = above.fold(span.name.clone(), |path, above| format!("{} / {path}", above.name));
        path + if span.error.is_some() { " !\n" } else { "\n" }
    };
    let mut lines: Vec<_> = spans.iter().map(line).collect();
    lines.sort();
    lines.concat()
}

pub fn attributes(pairs: &[KeyValue]) -> BTreeMap<String, String> {
    let text = |pair: &KeyValue| match pair.value.clone().and_then(|value| value.value) {
        Some(Value::StringValue(text)) => text,
        Some(Value::IntValue(number)) => number.to_string(),
        other => format!("{other:?}"),
    };
    pairs.iter().map(|pair| (pair.key.clone(), text(pair))).collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
