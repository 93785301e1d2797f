//! The `http` action.

use std::{convert::Infallible, time::Instant};

use axum::{
    Router,
    body::Body,
    extract::Request,
    http::{HeaderMap, Response},
};
use futures_util::{StreamExt, stream};
use tokio::sync::{mpsc, oneshot};

use super::*;
use crate::telemetry::{TRACE, post_traced};

/// A request that waits for the test to answer it.
struct Call {
    line: String,
    headers: HeaderMap,
    body: String,
    reply: oneshot::Sender<Response<Body>>,
}

struct Shop {
    node: Node,
    calls: mpsc::UnboundedReceiver<Call>,
    url: String,
}

impl Shop {
    async fn start() -> Self {
        let ((listener, url), (tell, calls)) = (listen().await, mpsc::unbounded_channel());
        let serve = async move |request: Request| {
            let ((parts, body), (reply, answer)) = (request.into_parts(), oneshot::channel());
            let body = String::from_utf8(axum::body::to_bytes(body, 1 << 20).await.unwrap().into())
                .unwrap();
            _ = tell.send(Call {
                line: format!("{} {}", parts.method, parts.uri),
                headers: parts.headers,
                body,
                reply,
            });
            answer.await.unwrap_or_default()
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(serve)).into_future());
        Self { node: Node::start(&["--service", &format!("billing={url}/api/")]), calls, url }
    }

    /// Returns the instance's id.
    async fn order(&self, service: &str, options: &str) -> String {
        let node =
            format!("t: {{ http: {{ service: {service}, path: '/charge?v=1' }}, {options} }}");
        self.node
            .api
            .deploy(&main_activity("inputs: [x], outputs: [y]", &node, "x -> t.x; t.y -> y"))
            .await;
        let start = json!({ "activity": "Main", "inputs": { "x": "/../elsewhere" } });
        text(&post_traced(&self.node.api, "/v1/instances", start, "01").await["id"])
    }

    async fn next(&mut self) -> Call {
        patiently(self.calls.recv()).await.unwrap()
    }
}

impl Call {
    fn answer(self, status: u16, header: Option<(&str, &str)>, body: impl Into<Body>) -> HeaderMap {
        let response = header
            .into_iter()
            .fold(Response::builder(), |to, (name, value)| to.header(name, value));
        self.reply.send(response.status(status).body(body.into()).unwrap()).unwrap();
        self.headers
    }
}

#[tokio::test]
async fn a_call_is_repeated_under_one_key_until_it_succeeds() {
    let mut shop = Shop::start().await;
    let id = shop.order("billing", "retry: { attempts: 4, delay: 1ms }").await;
    let first = shop.next().await;
    assert_eq!((&*first.line, &*first.body), ("POST /api/charge?v=1", r#"{"x":"/../elsewhere"}"#));
    let headers = first.answer(503, None, "");
    assert!(
        headers["traceparent"].to_str().unwrap().contains(TRACE)
            && headers["tracestate"] == "vendor=1"
    );
    let second = shop.next().await;
    let asked_to_wait = Instant::now();
    second.answer(429, Some(("retry-after", "1")), "");
    let _unanswered = shop.next().await;
    assert!(asked_to_wait.elapsed() >= Duration::from_secs(1));
    shop.node.restart();
    let last = shop.next().await.answer(200, None, r#"{"y": 9007199254740993, "other": 1e999}"#);
    assert_eq!(last["idempotency-key"], headers["idempotency-key"]);
    assert_eq!(shop.node.api.wait(&id).await["outputs"]["y"], 9_007_199_254_740_993_i64);
}

#[tokio::test]
async fn a_refusal_a_redirect_or_an_unfit_reply_fails_at_once() {
    let mut shop = Shop::start().await;
    let elsewhere = format!("{}/elsewhere", shop.url);
    let huge = format!(r#"{{"y": 1, "padding": "{}"}}"#, "x".repeat(17 << 20));
    for (status, body, code) in [
        (404, "", "http_404"),
        (307, "", "http_307"),
        (200, "<p>", "bad_output"),
        (200, &huge, "bad_output"),
    ] {
        let id = shop.order("billing", "retry: { delay: 1ms }").await;
        shop.next().await.answer(status, Some(("location", &elsewhere)), body.to_owned());
        assert_eq!(shop.node.api.wait(&id).await["error"]["code"], code);
    }
    let id = shop.order("unheard-of", "").await;
    let fault = shop.node.api.wait(&id).await["error"].clone();
    assert!(
        fault["code"] == "unknown_service"
            && text(&fault["message"]).contains("--service unheard-of="),
        "{fault}"
    );
    assert!(shop.calls.is_empty());
}

#[tokio::test]
async fn a_reply_that_no_pin_reads_may_be_anything_but_too_large() {
    let mut shop = Shop::start().await;
    let node = "t: { http: { service: billing, path: /x } }";
    shop.node.api.deploy(&main_activity("inputs: [x]", node, "x -> t.x")).await;
    let start = json!({ "activity": "Main", "inputs": { "x": 1 } });
    for (length, status, code) in
        [(16 << 20, "completed", None), ((16 << 20) + 1, "failed", Some("bad_output"))]
    {
        let id =
            text(&post_traced(&shop.node.api, "/v1/instances", start.clone(), "01").await["id"]);
        shop.next().await.answer(200, None, vec![b'x'; length]);
        let state = shop.node.api.wait(&id).await;
        assert_eq!((&*text(&state["status"]), state["error"]["code"].as_str()), (status, code));
    }
}

#[test]
fn services_print_without_their_addresses() {
    let services = advm_node::Services::default().with("billing", "http://u:secret@127.0.0.1/key");
    assert_eq!(format!("{:?}", services.unwrap()), r#"Services(["billing"])"#);
}

#[tokio::test]
async fn a_request_is_dropped_at_its_timeout_and_at_a_terminate() {
    let mut shop = Shop::start().await;
    let id = shop.order("billing", "timeout: 500ms, retry: { attempts: 1 }").await;
    patiently(shop.next().await.reply.closed()).await;
    assert_eq!(shop.node.api.wait(&id).await["error"]["code"], "timeout");
    let id = shop.order("billing", "timeout: 1h").await;
    let mut call = shop.next().await;
    shop.node.api.command(&id, "terminate").await;
    patiently(call.reply.closed()).await;
}

#[tokio::test]
async fn a_run_calls_only_the_services_that_it_is_given() {
    let mut shop = Shop::start().await;
    let model = main_activity(
        "outputs: [y]",
        "t: { http: { service: billing, method: GET, path: /x } }",
        "t.y -> y",
    );
    for (flags, said) in [
        (&[][..], "--service 'billing=URL'"),
        (&["--service", "billing=ftp://u:secret@x"], "needs a URL"),
        (&["--service", "http://u:secret=@x"], "no name"),
    ] {
        let printed = advm_on("run", &model, flags);
        assert!(
            printed.code == 2
                && printed.stderr.contains(said)
                && !printed.stderr.contains("secret"),
            "{printed:?}"
        );
    }
    let mapping = format!("billing={}", shop.url);
    let run = tokio::task::spawn_blocking(move || advm_on("run", model, &["--service", &mapping]));
    let call = shop.next().await;
    assert_eq!((&*call.line, &*call.body), ("GET /x", ""));
    call.answer(200, None, r#"{"y": 1}"#);
    assert_eq!(run.await.unwrap().json()["y"], 1);
}

#[tokio::test]
async fn a_get_has_its_inputs_in_the_query_and_no_body() {
    let mut shop = Shop::start().await;
    let node = "t: { http: { service: billing, method: GET, path: '/find?v=1' } }";
    let parameters = "inputs: { x: { optional: true } }";
    shop.node.api.deploy(&main_activity(parameters, node, "x -> t.x")).await;
    for (x, query) in [
        (json!("a&b=c#/../ é+"), "&x=a%26b%3Dc%23%2F..%2F%20%C3%A9%2B"),
        (json!([1, true, "z"]), "&x=1&x=true&x=z"),
        (json!({ "a": 1.5 }), "&x=%7B%22a%22%3A1.5%7D"),
        (json!(null), ""),
    ] {
        shop.node.api.start(json!({ "x": x })).await;
        let call = shop.next().await;
        assert_eq!((&*call.line, &*call.body), (&*format!("GET /api/find?v=1{query}"), ""));
        let headers = call.answer(200, None, "");
        assert!(!headers.contains_key("content-type") && !headers.contains_key("content-length"));
        assert_eq!(headers["accept-encoding"], "identity");
    }
    let id = shop.node.api.start(json!({ "x": "é".repeat(20_000) })).await;
    let fault = shop.node.api.wait(&id).await["error"].clone();
    assert!(
        fault["code"] == "bad_input" && text(&fault["message"]).contains("use POST"),
        "{fault}"
    );
}

#[tokio::test]
async fn a_conflict_is_tried_again_only_if_the_first_request_may_still_be_at_work() {
    let mut shop = Shop::start().await;
    let retry = "retry: { attempts: 9, delay: 1ms }";
    for status in [409, 413] {
        let id = shop.order("billing", retry).await;
        shop.next().await.answer(status, None, "");
        assert_eq!(shop.node.api.wait(&id).await["error"]["code"], format!("http_{status}"));
    }
    let soon = Some(("retry-after", "0"));
    for (status, header) in [(408, None), (425, None), (409, soon), (413, soon)] {
        let id = shop.order("billing", retry).await;
        let first = shop.next().await.answer(status, header, "");
        shop.next().await.answer(409, None, "");
        let last = shop.next().await.answer(200, None, r#"{"y": 1}"#);
        assert_eq!(first["idempotency-key"], last["idempotency-key"]);
        assert_eq!(shop.node.api.wait(&id).await["status"], "completed");
    }
}

#[tokio::test]
async fn a_reply_is_read_as_it_is_written_or_refused_with_the_reason() {
    let mut shop = Shop::start().await;
    let id = shop.order("billing", "").await;
    let latin = Some(("content-type", "application/json; Charset=ISO-8859-1"));
    shop.next().await.answer(200, latin, &b"{\"\\ud83d\": 1e-400, \"y\": \"caf\xE9\"}"[..]);
    assert_eq!(shop.node.api.wait(&id).await["outputs"]["y"], "café");
    let id = shop.order("billing", "").await;
    shop.next().await.answer(200, None, r#"{"y": {"a": 1, "a": 2}}"#);
    assert_eq!(shop.node.api.wait(&id).await["outputs"]["y"], json!({ "a": 2 }));
    eventually(async || shop.node.log().contains("given twice").then_some(())).await;
    let dense = format!(r#"{{"y": [{}0]}}"#, r#"{"":0},"#.repeat(2_000_000));
    for (body, cause) in [(r#"{"y": 1e-400}"#, "out of the range"), (&dense, "256 MiB of memory")] {
        let id = shop.order("billing", "").await;
        shop.next().await.answer(200, None, body.to_owned());
        let fault = shop.node.api.wait(&id).await["error"].clone();
        assert!(
            fault["code"] == "bad_output" && text(&fault["message"]).contains(cause),
            "{fault}"
        );
    }
}

#[tokio::test]
async fn slow_replies_of_unknown_length_do_not_hold_up_another() {
    let mut shop = Shop::start().await;
    let first_part = || stream::iter([Ok::<_, Infallible>(" ".repeat(100_000))]);
    for _ in 0..20 {
        shop.order("billing", "").await;
        shop.next().await.answer(
            200,
            None,
            Body::from_stream(first_part().chain(stream::pending())),
        );
    }
    let id = shop.order("billing", "timeout: 20s, retry: { attempts: 1 }").await;
    let rest = stream::iter([Ok(r#"{"y": 1}"#.to_owned())]);
    shop.next().await.answer(200, None, Body::from_stream(first_part().chain(rest)));
    assert_eq!(shop.node.api.wait(&id).await["outputs"]["y"], 1);
}
