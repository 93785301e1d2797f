//! A worker's failure counts, however it is worded.

use advm_runtime::{Poll, TaskError};

use super::*;
use crate::cluster::Cluster;

/// Fails a new instance's task with this body. Returns the answer and the instance's fault.
async fn fail_with(api: &Api, body: Vec<u8>) -> (Answer, Json) {
    let id = api.start(json!({})).await;
    let path = format!("/v1/tasks/{}/fail", text(&api.next_task("work").await["id"]));
    let answer = send(api.request(Method::POST, &path).body(body)).await.unwrap();
    assert_eq!(answer.status, 200, "{}", answer.body);
    (answer, api.wait(&id).await["error"].clone())
}

#[tokio::test]
async fn text_that_json_forbids_is_mended() {
    let model = one_task("retry: { attempts: 1 }");
    let node = Node::with_model(&model).await;
    // PostgreSQL's text can't hold NUL.
    let cluster = Cluster::start(2, &model).await;
    let cases: [(&[u8], &str); 9] = [
        (br#""cut \ud83d""#, "cut \u{FFFD}"),
        (br#""\ude00\ud83d\ud83d\ude00\ud83d\n""#, "\u{FFFD}\u{FFFD}😀\u{FFFD}\n"),
        (b"\"cut \xF0\x9F\"", "cut \u{FFFD}"),
        (b"\"caf\xE9\"", "caf\u{FFFD}"),
        (br#""a\u0000b""#, "a\0b"),
        (b"\"a\0b\nc\x1B[0m\"", "a\0b\nc\u{1B}[0m"),
        (br#""C:\users\x \\ud83d""#, r"C:\users\x \ud83d"),
        (b"404", "404"),
        (br#"{"why":[NaN]}"#, r#"{"why":["NaN"]}"#),
    ];
    for (json, expected) in cases {
        let body = [br#"{"code": "#, json, br#", "message": "#, json, b"}"].concat();
        for api in [&node.api, cluster.api(0)] {
            let (_, fault) = fail_with(api, body.clone()).await;
            assert_eq!(fault["code"], expected);
            assert!(text(&fault["message"]).ends_with(expected), "{fault}");
        }
    }
}

#[tokio::test]
async fn text_of_any_length_is_cut_and_the_answer_says_so() {
    let node = Node::with_model(&one_task("")).await;
    let long = "😀".repeat(9 << 20);
    let body = format!(r#"{{"message": "{long}", "code": "{long:.300}", "retry": false}}"#);
    let (answer, fault) = fail_with(&node.api, body.into()).await;
    assert_eq!(answer.headers.get_all("advm-warning").iter().count(), 2);
    assert_eq!(fault["code"], format!("{long:.199}…"));
    assert!(text(&fault["message"]).ends_with(&format!("{long:.3999}…")));
}

#[tokio::test]
async fn details_of_any_shape_join_the_message() {
    let node = Node::with_model(&one_task("retry: { attempts: 1 }")).await;
    let deep = "[".repeat(1000) + &"]".repeat(1000);
    for details in ["[1e999,99999999999999999999]", r#"{"a":1,"a":2}"#, &deep] {
        let body = format!(r#"{{"message": "no", "details": {details}}}"#);
        let (_, fault) = fail_with(&node.api, body.into()).await;
        assert!(text(&fault["message"]).ends_with(&format!("no: {details}")), "{fault}");
    }
    let utf16 =
        "\u{FEFF}{\"message\": \"\u{2022} größe\"}".encode_utf16().flat_map(u16::to_le_bytes);
    let (_, fault) = fail_with(&node.api, utf16.collect()).await;
    assert!(text(&fault["message"]).ends_with("\u{2022} größe"), "{fault}");
}

#[tokio::test]
async fn the_pause_that_a_worker_asks_for_reaches_the_node() {
    let node = Node::with_model(&one_task("retry: { delay: 1ms }")).await;
    let id = node.api.start(json!({})).await;
    let client = advm_node::Client::new(&node.api.url()).unwrap();
    let task = client.poll(&Poll::new(["work"]), PATIENCE).await.unwrap().remove(0);
    let error = TaskError::new("busy").retry_after(Duration::from_secs(3600));
    client.fail(&task, &error).await.unwrap();
    assert_eq!(node.api.history(&id).await.last().unwrap()["retry_in_ms"], 3_600_000);
}
