//! What a client sees on the wire: refusals during an upload, headers, and idle connections.

use advm_node::{Client, ClientError, Worker};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::Instant,
};

use super::*;

const TOKEN: &str = "admin-secret-0123456789";
/// More than the sockets' buffers hold.
const LARGE: usize = 24 << 20;
/// The preface, and empty settings.
const HTTP2_OPENING: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
/// A frame with `GET http://localhost/healthz`.
const HTTP2_REQUEST: &[u8] = b"\0\0\x17\x01\x05\0\0\0\x01\x82\x86\x04\x08/healthz\x01\x09localhost";

async fn connect(api: &Api) -> TcpStream {
    TcpStream::connect(api.url().trim_start_matches("http://")).await.unwrap()
}

async fn read_head(stream: &mut TcpStream) -> String {
    let mut head = Vec::new();
    while !head.ends_with(b"\r\n\r\n") {
        head.push(patiently(stream.read_u8()).await.unwrap());
    }
    String::from_utf8(head).unwrap()
}

/// Writes the whole request before it reads, as Python's client does. Returns the status.
async fn upload(api: &Api, line: &str, headers: &str, length: usize) -> u16 {
    let mut stream = connect(api).await;
    let head =
        format!("{line} HTTP/1.1\r\nhost: localhost\r\n{headers}content-length: {length}\r\n\r\n");
    stream.write_all(head.as_bytes()).await.unwrap();
    stream.write_all(&vec![b' '; length]).await.unwrap_or_else(|error| panic!("{line}: {error}"));
    read_head(&mut stream).await[9..12].parse().unwrap()
}

fn http2_client() -> reqwest::Client {
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    client.http2_prior_knowledge().build().unwrap()
}

#[tokio::test]
async fn a_refusal_reaches_a_client_that_is_still_sending() {
    let node = Node::start(&["--store", "memory", "--admin-token", TOKEN]);
    let admin = format!("authorization: Bearer {TOKEN}\r\n");
    let padding = format!("x-padding: {}\r\n", "x".repeat(100 << 10));
    for (line, headers, length, status) in [
        ("POST /v1/instances", "", LARGE, 401),
        ("POST /v1/instances", "expect: 100-continue\r\n", LARGE, 401),
        ("POST /v1/instances", "origin: https://page.example\r\n", LARGE, 403),
        ("POST /v1/nothing", &admin, LARGE, 404),
        ("POST /v1/instances/nope/terminate", &admin, LARGE, 404),
        ("POST /healthz", "", LARGE, 405),
        ("POST /v1/instances", &admin, 40 << 20, 413),
        ("POST /v1/instances", &format!("{admin}content-encoding: gzip\r\n"), LARGE, 415),
        ("POST /v1/instances", &padding, LARGE, 431),
    ] {
        assert_eq!(upload(&node.api, line, headers, length).await, status, "{line} {headers:.40}");
    }
    let request = http2_client().post(node.api.url() + "/v1/instances").body(vec![b' '; LARGE]);
    send(request).await.unwrap().refused(401, "unauthorized");
}

#[tokio::test]
async fn a_full_node_says_so_to_a_client_that_is_still_sending() {
    let node = Node::start(&["--store", "memory", "--max-requests", "1"]);
    let api = &node.api;
    let poll =
        admitted(async || api.post("/v1/tasks/poll", json!({ "tasks": ["t"], "wait": 100 })).await);
    tokio::select! {
        _ = poll => panic!("the poll has ended"),
        status = async {
            api.until_full().await;
            upload(api, "POST /v1/instances", "", LARGE).await
        } => assert_eq!(status, 429),
    }
}

/// As a proxy may.
#[tokio::test]
async fn the_client_finds_the_refusal_of_a_server_that_hangs_up() {
    let (listener, url) = listen().await;
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            if read_head(&mut stream).await.starts_with("GET") {
                // Its body breaks off too.
                let answer = "HTTP/1.1 401 Unauthorized\r\ncontent-length: 9\r\n\r\n";
                stream.write_all(answer.as_bytes()).await.unwrap();
            }
        }
    });
    let error = Client::new(&url).unwrap().deploy(vec![b' '; LARGE]).await.unwrap_err();
    assert!(matches!(error, ClientError::Refused { status: 401, .. }), "{error:?}");
}

#[tokio::test]
async fn a_worker_waits_as_long_as_retry_after_says() {
    let (listener, url) = listen().await;
    let (tell, mut polls) = tokio::sync::mpsc::unbounded_channel();
    let refuse = async move || {
        _ = tell.send(Instant::now());
        (reqwest::StatusCode::TOO_MANY_REQUESTS, [("retry-after", "2")])
    };
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(refuse)).into_future());
    let worker = Worker::new(Client::new(&url).unwrap()).handler("t", async |(): (), _| Ok(()));
    tokio::spawn(worker.run(std::future::pending()));
    let first = patiently(polls.recv()).await.unwrap();
    let second = patiently(polls.recv()).await.unwrap();
    assert!(second - first >= Duration::from_secs(2));
}

#[tokio::test]
async fn the_limit_on_headers_is_the_same_in_both_versions() {
    let node = Node::start(&["--store", "memory"]);
    for client in [node.api.http.clone(), http2_client()] {
        for (headers, bytes, status) in
            [(1, 32_000, 200), (80, 380, 200), (1, 32_800, 431), (80, 420, 431), (1, 60_000, 431)]
        {
            let request = (0..headers)
                .fold(client.get(node.api.url() + "/healthz"), |request, n| {
                    request.header(format!("x-{n}"), "x".repeat(bytes))
                });
            assert_eq!(request.send().await.unwrap().status(), status, "{headers} of {bytes}");
        }
    }
}

#[tokio::test]
async fn an_idle_connection_is_closed_however_far_it_has_got() {
    let node = Node::start(&["--store", "memory", "--keep-alive", "2s"]);
    let http2_with_request = [HTTP2_OPENING, HTTP2_REQUEST].concat();
    let openings: [(&[u8], bool); 6] = [
        (b"", false),
        (b"PRI * HT", false),
        (b"GET /healthz HTTP/1.1\r\nhost: loc", false),
        (b"GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n", true),
        (HTTP2_OPENING, false),
        (&http2_with_request, true),
    ];
    let closings = openings.map(async |(opening, is_answered)| {
        let mut stream = connect(&node.api).await;
        stream.write_all(opening).await.unwrap();
        let mut received = Vec::new();
        stream.read_to_end(&mut received).await.unwrap();
        assert_eq!(received.windows(3).any(|bytes| bytes == b"ok\n"), is_answered, "{opening:?}");
    });
    patiently(futures_util::future::join_all(closings)).await;
}

#[tokio::test]
async fn a_connection_with_a_long_poll_is_not_idle() {
    let node = Node::start(&["--store", "memory", "--keep-alive", "1s"]);
    let polls = [node.api.http.clone(), http2_client()].map(|client| {
        let poll = json!({ "tasks": ["t"], "wait": "3s" });
        send(client.post(node.api.url() + "/v1/tasks/poll").json(&poll))
    });
    for answer in futures_util::future::join_all(polls).await {
        assert_eq!(answer.unwrap().ok()["tasks"], json!([]));
    }
}
