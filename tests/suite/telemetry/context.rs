//! W3C Trace Context, from a caller to a worker and into its log.

use super::*;

/// The task of an instance that is started with these header lines.
async fn task_after(api: &Api, headers: &[(&str, &str)]) -> Json {
    let request = api.request(reqwest::Method::POST, "/v1/instances");
    let request =
        headers.iter().fold(request, |request, (name, line)| request.header(*name, *line));
    send(request.json(&json!({ "activity": "Main" }))).await.unwrap().ok();
    api.next_task("work").await
}

#[tokio::test]
async fn all_header_lines_count() {
    let node = Node::with_model(&one_task("")).await;
    let parent = format!("00-{TRACE}-{CALLER}-01");
    let parent = ("traceparent", parent.as_str());
    let long = format!("long={}", "v".repeat(256));
    let too_long = format!("a=1,{long},other{long},b=2");
    for (lines, state) in [
        (&["a=1 ,\tb=2", "", "c=3"][..], json!("a=1,b=2,c=3")),
        (&["a=1", "B=2"], Json::Null),
        (&[&too_long], json!(format!("a=1,{long},b=2"))),
    ] {
        let headers = lines.iter().map(|line| ("tracestate", *line)).chain([parent]);
        let task = task_after(&node.api, &Vec::from_iter(headers)).await;
        assert_eq!((&task["traceparent"], &task["tracestate"]), (&json!(parent.1), &state));
    }
    let other = format!("00-{}-{CALLER}-01", "1".repeat(32));
    for parents in [&[parent, ("traceparent", &other)][..], &[("traceparent", "00-1")], &[]] {
        let task = task_after(&node.api, &[parents, &[("tracestate", "a=1")]].concat()).await;
        assert!(task["traceparent"].is_null() && task["tracestate"].is_null(), "{task}");
    }
}

#[tokio::test]
async fn the_random_flag_outlasts_a_restart_and_unknown_flags_are_cleared() {
    let collector = Collector::start().await;
    for variables in [Vec::new(), collector.variables("grpc")] {
        let mut node = Node::start_with(&[], variables);
        node.api.deploy(&one_task("")).await;
        post_traced(&node.api, "/v1/instances", json!({ "activity": "Main" }), "ff").await;
        node.restart();
        let task = node.api.next_task("work").await;
        let parent = text(&task["traceparent"]);
        assert!(parent.contains(TRACE) && parent.ends_with("-03"), "{parent}");
        assert_eq!(task["tracestate"], "vendor=1");
    }
}

#[tokio::test]
async fn a_workers_command_and_its_log_are_in_the_tasks_trace() {
    let node = Node::with_model(&one_task("out: { y: string }, retry: { attempts: 1 }")).await;
    let script = r#"case $(cat) in
        *fail*) exit 3 ;;
        *mistype*) echo '{"y": 1}' ;;
        *) echo "{\"y\": \"${TRACEPARENT-none} ${TRACESTATE-none}\"}" ;;
    esac"#;
    let log = file("");
    let mut worker = advm_command();
    worker.args([
        "worker",
        "work",
        "--log-format",
        "json",
        "--server",
        &node.api.url(),
        "--",
        script,
    ]);
    worker
        .env("TRACEPARENT", format!("00-{}-{CALLER}-01", "1".repeat(32)))
        .env("TRACESTATE", "a=1");
    let _worker = Helper::start(worker.stderr(log.reopen().unwrap()));

    let run = async |x| {
        let start = json!({ "activity": "Main", "inputs": { "x": x } });
        post_traced(&node.api, "/v1/instances?wait=100s", start, "03").await
    };
    assert_eq!(run("tell").await["outputs"]["y"], format!("00-{TRACE}-{CALLER}-03 vendor=1"));
    let untraced = node.api.start(json!({})).await;
    assert_eq!(node.api.wait(&untraced).await["outputs"]["y"], "none none");

    run("fail").await;
    run("mistype").await;
    let log = std::fs::read_to_string(log.path()).unwrap();
    let lines = log.lines().map(|line| serde_json::from_str::<Json>(line).unwrap());
    let traces = lines.map(|line| json!([line["level"], line["trace_id"], line["span_id"]]));
    let failure = json!(["WARN", TRACE, CALLER]);
    assert_eq!(Vec::from_iter(traces), [json!(["INFO", null, null]), failure.clone(), failure]);
}

#[tokio::test]
async fn what_a_request_makes_a_node_log_names_its_trace() {
    let node = Node::start(&["--log-format", "json"]);
    let action = json!({ "http": { "service": "billing", "method": "POST", "path": "/pay" } });
    let model = json!({ "activities": { "Main": { "nodes": { "pay": action } } } });
    post_traced(&node.api, "/v1/models", model, "01").await;
    let line = eventually(async || {
        node.log().lines().find(|line| line.contains("`billing`")).map(str::to_owned)
    });
    let line: Json = serde_json::from_str(&line.await).unwrap();
    assert_eq!([&line["trace_id"], &line["span_id"]], [TRACE, CALLER]);
}
