//! Nothing in a request is cut, rounded or ignored without a word.

use super::*;

#[tokio::test]
async fn a_value_that_would_change_is_refused_wherever_it_comes_in() {
    let source = main_activity("inputs: [x]", "t: { task: work }, a: { accept: go }", "x -> t.x");
    let node = Node::with_model(&source).await;
    let api = &node.api;
    let id = api.start(json!({ "x": 1 })).await;
    let task = text(&api.next_task("work").await["id"]);
    for (values, cause) in [
        (r#"{"x": 1, "x": 2}"#, "the key `x` is given twice"),
        (r#"{"x": [{"to": "a", "to": "b"}]}"#, "the key `to` is given twice"),
        (r#"{"x": 1e-400}"#, "1e-400 at `x` is out of the range"),
        (r#"{"x": 1e400}"#, "1e400 at `x` is out of the range"),
    ] {
        for (path, body, code) in [
            (
                "instances".into(),
                format!(r#"{{"activity": "Main", "inputs": {values}}}"#),
                "bad_input",
            ),
            (format!("instances/{id}/signals/go"), values.into(), "bad_input"),
            (format!("tasks/{task}/complete"), format!(r#"{{"outputs": {values}}}"#), "bad_output"),
        ] {
            let detail = api.post(&format!("/v1/{path}"), body).await.refused(422, code);
            assert!(detail.contains(cause), "{detail}");
        }
        let poll =
            format!(r#"{{"tasks": [], "complete": [{{"id": "{task}", "outputs": {values}}}]}}"#);
        assert_eq!(api.post("/v1/tasks/poll", poll).await.ok()["completed"][0]["status"], 422);
    }
    let mapping = r#"{"mapping": {"t": "a", "t": "t"}}"#;
    let answer = api.post(&format!("/v1/instances/{id}/migrate"), mapping).await;
    assert!(answer.refused(422, "bad_input").contains("the key `t` is given twice"));
}

#[tokio::test]
async fn a_request_that_would_do_something_else_than_it_says_is_refused() {
    let node = Node::with_model(&one_task("")).await;
    let api = &node.api;
    let id = api.start(json!({})).await;
    let task = text(&api.next_task("work").await["id"]);
    for (path, body, cause) in [
        (format!("instances/{id}/migrate?dry_run=true"), "", "`dry_run`"),
        (format!("instances/{id}/terminate"), r#"{"dry_run": true}"#, "`dry_run`"),
        (format!("instances/{id}/signals/go?key=%FF"), "", "not UTF-8"),
        (format!("instances/{id}/signals/go?key=a&key=b"), "", "duplicate field `key`"),
        (format!("tasks/{task}/fail"), r#"{"retyr": false}"#, "unknown field `retyr`"),
        ("tasks/poll".into(), r#"{"tasks": [], "max": 1, "max": 2}"#, "duplicate field `max`"),
    ] {
        let detail = api.post(&format!("/v1/{path}"), body).await.refused(400, "bad_request");
        assert!(detail.contains(cause), "{detail}");
    }
    let poll = json!({ "tasks": vec!["work"; 1001], "complete": [{ "id": task }] });
    api.post("/v1/tasks/poll", poll).await.refused(422, "bad_input");
    for nothing in ["", " { } ", "null"] {
        let instance = api.post(&format!("/v1/instances/{id}/pause?"), nothing).await.ok();
        assert_eq!(instance["status"], "paused");
    }
}

#[tokio::test]
async fn a_call_that_takes_no_query_or_body_goes_ahead_and_says_so() {
    let node = Node::with_model(&one_task("")).await;
    let api = &node.api;
    let id = api.start(json!({})).await;
    let other = api.start(json!({})).await;
    let task = text(&api.next_task("work").await["id"]);
    for (path, body, part) in [
        ("tasks/poll?worker=w1".into(), r#"{"tasks": []}"#, "`worker`"),
        (format!("tasks/{task}/heartbeat?lease=1h"), "", "`lease`"),
        (format!("tasks/{task}/complete?attempt=1"), "", "`attempt`"),
        (format!("instances/{other}/terminate"), r#"{"reason": "late"}"#, "no body"),
    ] {
        let answer = api.post(&format!("/v1/{path}"), body).await;
        assert!(answer.headers["advm-warning"].to_str().unwrap().contains(part), "{answer:?}");
        answer.ok();
    }
    assert_ne!(api.wait(&id).await["status"], "running");
    assert_eq!(api.show(&other).await["status"], "terminated");
}

#[tokio::test]
async fn the_answer_names_what_was_cut() {
    let node = Node::with_model(&main_activity("", "", "")).await;
    let api = &node.api;
    let id = api.start(json!({})).await;
    let warnings = |answer: Answer| {
        assert_eq!(answer.status, 200);
        let all = answer.headers.get_all("advm-warning").iter();
        all.map(|warning| warning.to_str().unwrap()).collect::<Vec<_>>().join("; ")
    };
    for list in ["instances", "tasks", &format!("instances/{id}/history")] {
        assert_eq!(warnings(api.get(&format!("/v1/{list}?limit=1000")).await), "");
        let cut = warnings(api.get(&format!("/v1/{list}?limit=1001")).await);
        assert_eq!(cut, "`limit` was cut to 1000");
    }
    assert_eq!(warnings(api.get(&format!("/v1/instances/{id}?wait=5m")).await), "");
    let cut = warnings(api.get(&format!("/v1/instances/{id}?wait=1h")).await);
    assert_eq!(cut, "`wait` was cut to 5m");
    let poll = json!({ "tasks": [], "max": 5000, "wait": 301 });
    let cut = warnings(api.post("/v1/tasks/poll", poll).await);
    assert_eq!(cut, "`max` was cut to 1000; `wait` was cut to 5m");
    let start = api.request(Method::POST, "/v1/instances").header("idempotency-key", "k");
    let answer = send(start.json(&json!({ "activity": "Main" }))).await.unwrap();
    assert!(warnings(answer).contains("give an `id`"));
}

#[tokio::test]
async fn the_answer_says_which_of_two_keys_counts() {
    let node = Node::with_model(&main_activity("", "a: { accept: go }, t: { task: t }", "")).await;
    let path = format!("/v1/instances/{}/signals/go", node.api.start(json!({})).await);
    for (query, has_warning) in [("", false), ("?key=other", true)] {
        let signal = node.api.request(Method::POST, &format!("{path}{query}"));
        let answer = send(signal.header("idempotency-key", "k")).await.unwrap();
        assert_eq!(answer.headers.contains_key("advm-warning"), has_warning);
        assert_eq!(answer.ok()["repeated"], false);
    }
}
