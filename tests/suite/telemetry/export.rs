//! The requests that carry spans, and what follows each kind of answer.

use std::{sync::Arc, time::Instant};

use axum::{
    Router,
    body::Bytes,
    http::{HeaderMap, StatusCode},
    response::IntoResponse,
    routing::post,
};
use opentelemetry_proto::tonic::{
    collector::trace::v1::{
        ExportTracePartialSuccess, ExportTraceServiceRequest as Export,
        ExportTraceServiceResponse as Exported,
        trace_service_server::{TraceService, TraceServiceServer},
    },
    common::v1::any_value::Value,
    trace::v1::{Span as RawSpan, SpanFlags},
};
use prost::Message;
use rustls::{
    RootCertStore, ServerConfig, ServerConnection, pki_types::PrivateKeyDer,
    server::WebPkiClientVerifier,
};
use tokio::sync::{mpsc, oneshot};
use tonic::{Code, Status, codec::CompressionEncoding};

use super::*;

/// An export that waits for the test to answer it.
struct Request {
    headers: HeaderMap,
    export: Export,
    reply: oneshot::Sender<Reply>,
}

#[derive(Clone, Copy, Debug)]
enum Reply {
    Taken {
        rejected: i64,
    },
    /// With the seconds of a pause to ask for.
    Http(u16, Option<u8>),
    Grpc(Code, Option<u8>),
}

const TAKEN: Reply = Reply::Taken { rejected: 0 };

#[derive(Clone)]
struct MockCollector(mpsc::UnboundedSender<Request>);

/// A node whose every instance yields one span at its start, and a collector that the test drives.
struct Setup {
    node: Node,
    requests: mpsc::UnboundedReceiver<Request>,
}

impl MockCollector {
    async fn start() -> (String, mpsc::UnboundedReceiver<Request>) {
        let (sender, requests) = mpsc::unbounded_channel();
        let collector = Self(sender);
        let by_grpc =
            TraceServiceServer::new(collector.clone()).accept_compressed(CompressionEncoding::Gzip);
        let by_http = async move |headers, body| collector.by_http(headers, body).await;
        let routes = Router::new().route("/v1/traces", post(by_http)).fallback_service(by_grpc);
        let (listener, url) = listen().await;
        tokio::spawn(axum::serve(listener, routes).into_future());
        (url, requests)
    }

    async fn ask(&self, headers: HeaderMap, export: Export) -> Reply {
        let (reply, answer) = oneshot::channel();
        _ = self.0.send(Request { headers, export, reply });
        answer.await.unwrap_or(TAKEN)
    }

    async fn by_http(&self, headers: HeaderMap, body: Bytes) -> axum::response::Response {
        let body = match headers.get("content-encoding") {
            // Between gzip's header and its checksum.
            Some(_) => miniz_oxide::inflate::decompress_to_vec(&body[10..body.len() - 8]).unwrap(),
            None => body.to_vec(),
        };
        let is_json = headers["content-type"] == "application/json";
        let export = match is_json {
            true => serde_json::from_slice(&body).unwrap(),
            false => Export::decode(&body[..]).unwrap(),
        };
        match self.ask(headers, export).await {
            Reply::Taken { rejected: count @ 1.. } if is_json => {
                let fields =
                    json!({ "rejectedSpans": count.to_string(), "errorMessage": "too old" });
                json!({ "partialSuccess": fields }).to_string().into_response()
            }
            Reply::Taken { rejected } => exported(rejected).encode_to_vec().into_response(),
            Reply::Http(status, pause) => {
                let header = pause.map(|seconds| [("retry-after", seconds.to_string())]);
                let body = field(2, b"not\nnow");
                (StatusCode::from_u16(status).unwrap(), header, body).into_response()
            }
            Reply::Grpc(..) => unreachable!(),
        }
    }
}

#[tonic::async_trait]
impl TraceService for MockCollector {
    async fn export(
        &self,
        request: tonic::Request<Export>,
    ) -> tonic::Result<tonic::Response<Exported>> {
        let (metadata, _, export) = request.into_parts();
        match self.ask(metadata.into_headers(), export).await {
            Reply::Taken { rejected } => Ok(exported(rejected).into()),
            Reply::Grpc(code, None) => Err(Status::new(code, "not\nnow")),
            Reply::Grpc(code, Some(seconds)) => {
                let retry_info = field(1, &[1 << 3, seconds]);
                let kind = field(1, b"type.googleapis.com/google.rpc.RetryInfo");
                let details = field(3, &[kind, field(2, &retry_info)].concat());
                Err(Status::with_details(code, "not\nnow", details.into()))
            }
            Reply::Http(..) => unreachable!(),
        }
    }
}

fn exported(rejected_spans: i64) -> Exported {
    let partial = ExportTracePartialSuccess { rejected_spans, error_message: "too old".into() };
    Exported { partial_success: (rejected_spans > 0).then_some(partial) }
}

/// A protobuf field that holds a short string or message.
fn field(number: u8, contents: &[u8]) -> Vec<u8> {
    [&[(number << 3) | 2, contents.len() as u8], contents].concat()
}

impl Request {
    fn spans(&self) -> &[RawSpan] {
        &self.export.resource_spans[0].scope_spans[0].spans
    }

    fn instance(&self) -> String {
        let attribute = self.spans()[0].attributes.iter().find(|it| it.key == "advm.instance");
        match attribute.and_then(|it| it.value.clone()?.value) {
            Some(Value::StringValue(id)) => id,
            other => panic!("{other:?}"),
        }
    }

    fn answer(self, reply: Reply) {
        self.reply.send(reply).unwrap();
    }
}

impl Setup {
    async fn new(protocol: &str, more: &[(&str, &str)]) -> Self {
        let (url, requests) = MockCollector::start().await;
        let mut variables = otlp_variables(&url, protocol);
        variables.push(("OTEL_EXPORTER_OTLP_TIMEOUT".into(), "0".into()));
        variables.extend(more.iter().map(|(name, value)| (name.to_string(), value.to_string())));
        let node = Node::start_with(&["--store", "memory"], variables);
        node.api.deploy(&main_activity("", "t: { task: work }", "")).await;
        Self { node, requests }
    }

    async fn request(&mut self) -> Request {
        patiently(self.requests.recv()).await.unwrap()
    }

    /// Starts an instance. The next request must be for that one.
    async fn new_batch(&mut self) -> Request {
        let id = self.node.api.start(json!({})).await;
        let request = self.request().await;
        assert_eq!(request.instance(), id);
        request
    }

    async fn until_logged(&self, text: &str) {
        eventually(async || self.node.log().contains(text).then_some(())).await;
    }

    /// A batch that still waited for another try would come now.
    async fn assert_it_stops_with_no_further_request(&mut self) {
        self.node.signal(rustix::process::Signal::TERM);
        self.until_logged("INFO stopped").await;
        assert!(self.requests.is_empty());
    }
}

#[tokio::test]
async fn a_batch_that_is_refused_for_good_is_logged_and_not_sent_again() {
    let by_http = [400, 401, 404, 408, 413, 500, 501].map(|status| Reply::Http(status, Some(1)));
    let by_grpc = [
        Code::InvalidArgument,
        Code::Unauthenticated,
        Code::Unimplemented,
        Code::Internal,
        Code::Unknown,
        Code::ResourceExhausted,
    ];
    let by_grpc = by_grpc.map(|code| Reply::Grpc(code, None));
    for (protocol, refusals) in [("http/protobuf", &by_http[..]), ("grpc", &by_grpc)] {
        let mut setup = Setup::new(protocol, &[]).await;
        for refusal in refusals {
            setup.new_batch().await.answer(*refusal);
        }
        setup.new_batch().await.answer(TAKEN);
        setup.assert_it_stops_with_no_further_request().await;
        let log = setup.node.log();
        let rest = format!("spans={}", refusals.len() - 1);
        assert!(log.contains(r"not\nnow spans=1") && log.contains(&rest), "{log}");
    }
}

#[tokio::test]
async fn a_passing_failure_is_retried_and_not_before_the_collector_allows() {
    let by_http = [(429, Some(2)), (503, Some(2)), (502, None), (504, None)]
        .map(|(status, pause)| (Reply::Http(status, pause), pause));
    let by_grpc = [
        (Code::ResourceExhausted, Some(2)),
        (Code::Unavailable, Some(2)),
        (Code::Aborted, None),
        (Code::Cancelled, None),
        (Code::DataLoss, None),
        (Code::DeadlineExceeded, None),
        (Code::OutOfRange, None),
    ];
    let by_grpc = by_grpc.map(|(code, pause)| (Reply::Grpc(code, pause), pause));
    let check = async |protocol, failures: &[(Reply, Option<u8>)]| {
        let mut setup = Setup::new(protocol, &[]).await;
        for (failure, pause) in failures {
            let first = setup.new_batch().await;
            let export = first.export.clone();
            let failed = Instant::now();
            first.answer(*failure);
            let second = setup.request().await;
            let least = pause.map_or(400, |seconds| u128::from(seconds) * 1000);
            assert!(
                second.export == export && failed.elapsed().as_millis() >= least,
                "{failure:?}"
            );
            second.answer(TAKEN);
        }
        setup.assert_it_stops_with_no_further_request().await;
    };
    tokio::join!(check("http/protobuf", &by_http), check("grpc", &by_grpc));
}

#[tokio::test]
async fn a_batch_that_always_fails_lets_later_spans_pass() {
    let mut setup = Setup::new("http/protobuf", &[]).await;
    let bad = setup.new_batch().await;
    let bad_id = bad.instance();
    let later_id = setup.node.api.start(json!({})).await;
    bad.answer(Reply::Http(503, None));
    let pass = async {
        loop {
            let request = setup.request().await;
            if request.instance() == later_id {
                return request.answer(TAKEN);
            }
            request.answer(Reply::Http(503, None));
        }
    };
    patiently(pass).await;
    assert_eq!(setup.request().await.instance(), bad_id);
}

#[tokio::test]
async fn a_partial_success_is_logged_and_not_retried() {
    for protocol in ["grpc", "http/protobuf", "http/json"] {
        let mut setup = Setup::new(protocol, &[]).await;
        setup.new_batch().await.answer(Reply::Taken { rejected: 1 });
        setup.assert_it_stops_with_no_further_request().await;
        assert!(setup.node.log().contains("has rejected them: too old spans=1"), "{protocol}");
    }
}

#[tokio::test]
async fn spans_that_overflow_the_queue_are_counted_in_the_log() {
    let sizes = [("OTEL_BSP_MAX_QUEUE_SIZE", "3"), ("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "2")];
    let mut setup = Setup::new("grpc", &sizes).await;
    let held = setup.new_batch().await;
    for _ in 0..5 {
        setup.node.api.start(json!({})).await;
    }
    held.answer(TAKEN);
    assert_eq!(setup.request().await.spans().len(), 2);
    assert_eq!(setup.request().await.spans().len(), 1);
    setup.until_logged("OTEL_BSP_MAX_QUEUE_SIZE sets its length spans=2").await;
}

#[tokio::test]
async fn a_run_waits_at_its_end_for_a_collector_that_is_busy() {
    let (url, mut requests) = MockCollector::start().await;
    let model = file(main_activity("", "a: noop", ""));
    let mut command = advm_command();
    command.arg("run").arg(model.path()).envs(otlp_variables(&url, "http/protobuf"));
    command.env("OTEL_BSP_SCHEDULE_DELAY", "600000").env("OTEL_TRACES_SAMPLER", "sometimes");
    let run = tokio::task::spawn_blocking(move || printed(&mut command));
    patiently(requests.recv()).await.unwrap().answer(Reply::Http(429, Some(1)));
    patiently(requests.recv()).await.unwrap().answer(TAKEN);
    let log = run.await.unwrap().stderr;
    assert!(
        log.contains("OTEL_TRACES_SAMPLER is ignored") && !log.contains("not exported"),
        "{log}"
    );
}

#[tokio::test]
async fn a_request_has_the_headers_resource_and_limits_that_the_variables_give() {
    for (protocol, encoding) in [("GRPC", "grpc-encoding"), ("Http/Json", "content-encoding")] {
        let variables = [
            ("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Basic%20YQ==, team = a%2Cb"),
            ("OTEL_EXPORTER_OTLP_TRACES_HEADERS", ""),
            ("OTEL_EXPORTER_OTLP_TRACES_COMPRESSION", "Gzip"),
            ("OTEL_SERVICE_NAME", "wins"),
            ("OTEL_RESOURCE_ATTRIBUTES", "service.name=loses,service.instance.id=%C3%A9+%3D"),
            ("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT", "3"),
            ("OTEL_ATTRIBUTE_COUNT_LIMIT", "0"),
            ("OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", "1"),
        ];
        let mut setup = Setup::new(protocol, &variables).await;
        let start = json!({ "activity": "Main", "id": "größer" });
        post_traced(&setup.node.api, "/v1/instances", start, "03").await;
        let request = setup.request().await;
        let headers = ["authorization", "team", encoding].map(|name| &request.headers[name]);
        assert_eq!(headers, ["Basic YQ==", "a,b", "gzip"]);
        assert!(request.headers["user-agent"].as_bytes().starts_with(b"advm/"));
        let resource = request.export.resource_spans[0].resource.as_ref().unwrap();
        let resource = attributes(&resource.attributes);
        assert_eq!([&resource["service.name"], &resource["service.instance.id"]], ["wins", "é+="]);
        let span = &request.spans()[0];
        assert_eq!((request.instance().as_str(), span.dropped_attributes_count), ("grö", 1));
        let remote =
            SpanFlags::ContextHasIsRemoteMask as u32 | SpanFlags::ContextIsRemoteMask as u32;
        assert_eq!((span.flags, span.trace_state.as_str()), (remote | 3, "vendor=1"));
        assert!(!setup.node.log().contains("WARN"), "{}", setup.node.log());
    }
}

#[tokio::test]
async fn a_collector_that_asks_for_a_clients_certificate_gets_it() {
    let new_identity = || rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let server = new_identity();
    let client = new_identity();
    let files = [
        ("CERTIFICATE", file(server.cert.pem())),
        ("CLIENT_CERTIFICATE", file(client.cert.pem())),
        ("TRACES_CLIENT_KEY", file(client.signing_key.serialize_pem())),
    ];
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut trusted = RootCertStore::empty();
    trusted.add(client.cert.der().clone()).unwrap();
    let key = PrivateKeyDer::try_from(server.signing_key.serialize_der()).unwrap();
    let verifier = WebPkiClientVerifier::builder_with_provider(trusted.into(), provider.clone());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(verifier.build().unwrap())
        .with_single_cert(vec![server.cert.der().clone()], key);
    let config = Arc::new(config.unwrap());

    for protocol in PROTOCOLS {
        let (listener, url) = listen().await;
        let mut variables = otlp_variables(&url.replace("http", "https"), protocol);
        variables.extend(files.iter().map(|(name, file)| {
            (format!("OTEL_EXPORTER_OTLP_{name}"), file.path().display().to_string())
        }));
        let node = Node::start_with(&["--store", "memory"], variables);
        node.api.deploy(&one_task("")).await;
        node.api.start(json!({})).await;
        let mut socket = patiently(listener.accept()).await.unwrap().0.into_std().unwrap();
        socket.set_nonblocking(false).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut connection = ServerConnection::new(config.clone()).unwrap();
        connection.complete_io(&mut socket).unwrap();
        assert_eq!(connection.peer_certificates().unwrap()[0], *client.cert.der());
    }
}
