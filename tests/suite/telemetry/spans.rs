//! What spans show, and what tracing must not do.

use std::collections::BTreeMap;

use super::*;

/// All spans of an `advm run`, which must have sent them before it exits.
async fn run(model: &str, flags: &[&str], variables: &[(&str, &str)]) -> (Printed, Vec<Span>) {
    let (collector, model) = (Collector::start().await, file(model));
    let mut command = advm_command();
    command.arg("run").arg(model.path()).args(flags).envs(collector.variables(PROTOCOLS[0]));
    command.env("OTEL_BSP_SCHEDULE_DELAY", "600000").envs(variables.iter().copied());
    (tokio::task::spawn_blocking(move || printed(&mut command)).await.unwrap(), collector.spans())
}

#[tokio::test]
async fn a_run_continues_its_callers_trace_and_shows_values_only_if_asked() {
    let model = main_activity(
        "inputs: [x], outputs: [y]",
        "w: { wait: 50ms }, t: { task: work }",
        "x -> w.x; w.x -> t.x; t.y -> y",
    );
    let flags =
        ["--input", r#"{"x": "precious"}"#, "--worker", r#"work=echo "{\"y\": \"$TRACEPARENT\"}""#];
    let caller = format!("00-{TRACE}-{CALLER}-01");
    let (printed, spans) =
        run(&model, &flags, &[("TRACEPARENT", &caller), ("OTEL_SERVICE_NAME", "mine")]).await;
    assert_eq!(
        tree(&spans),
        "Main\nMain / Main: completed\nMain / t\nMain / t: attempt 1\nMain / w\n"
    );
    assert_whole(&spans, CALLER);
    assert_eq!(printed.json()["y"], format!("00-{TRACE}-{}-01", named(&spans, "t: attempt 1").id));
    let wait = named(&spans, "w");
    assert!(
        wait.end - wait.start >= Duration::from_millis(50) && wait.end <= named(&spans, "t").start
    );
    assert!(
        wait.attributes["service.name"] == "mine" && !format!("{spans:?}").contains("precious")
    );

    let (_, spans) = run(&model, &flags, &[("ADVM_TRACE_VALUES", "true")]).await;
    assert_eq!(named(&spans, "w").attributes["advm.outputs"], r#"{"x":"precious"}"#);
    assert_eq!(named(&spans, "Main").attributes["service.name"], "advm");
    let (_, spans) = run(&model, &flags, &[("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json")]).await;
    assert_eq!((spans.len(), spans[0].protocol), (5, "http/json"));
    for off in [
        ("OTEL_SDK_DISABLED", "true"),
        ("OTEL_TRACES_EXPORTER", "none"),
        ("OTEL_TRACES_SAMPLER", "always_off"),
    ] {
        assert_eq!(run(&model, &flags, &[off]).await.1.len(), 0, "{off:?}");
    }
    let (printed, _) = run(&model, &flags, &[("OTEL_EXPORTER_OTLP_PROTOCOL", "pigeon")]).await;
    assert!(printed.code == 2 && printed.stderr.contains("pigeon"), "{printed:?}");
}

#[tokio::test]
async fn an_endless_loop_or_chain_of_calls_goes_on_in_linked_traces() {
    let looping = main_activity("", "s: initial, spin: noop", "s -> spin.x; spin.x -> spin.x");
    let chain =
        main_activity("", "step: noop, again: { call: Main, detach: true }", "step -> again");
    for model in [looping, chain] {
        let (_, spans) =
            run(&model, &["--dry-run", "--quiet"], &[("ADVM_TRACE_MAX_SPANS", "1000")]).await;
        assert_whole(&spans, "");
        let mut sizes = BTreeMap::<_, usize>::new();
        spans.iter().for_each(|span| *sizes.entry(&span.trace).or_default() += 1);
        assert!(sizes.len() >= 10 && sizes.values().all(|size| *size < 1010), "{sizes:?}");
        let linked = spans
            .iter()
            .filter(|span| span.parent.is_empty())
            .filter_map(|root| root.links.first());
        assert_eq!(linked.filter(|(trace, _)| sizes.contains_key(trace)).count(), sizes.len() - 1);
        assert!(spans[0].start.as_secs() > 1_700_000_000, "virtual time starts now");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn faults_retries_signals_and_a_termination_show_with_their_causes() {
    let model = main_activity(
        "",
        "t: { task: work, retry: { attempts: 1 } }, a: { accept: go }, c: { call: Child }",
        "t -> a; a -> c",
    ) + &activity("Child", "", "t: { task: never }", "");
    let collector = Collector::start().await;
    let mut node = Node::start_with(&["--idle-after", "0s"], collector.variables(PROTOCOLS[1]));
    let api = node.api.clone();
    api.deploy(&model).await;
    let id = api.start(json!({})).await;
    api.report(
        &api.next_task("work").await,
        "fail",
        json!({ "code": "no", "message": "precious" }),
    )
    .await
    .ok();
    assert_eq!(api.wait(&id).await["status"], "failed");
    api.command(&id, "retry").await;
    api.poll(json!({ "tasks": ["work"], "lease": "1ms" })).await;
    api.complete(&api.next_task("work").await, json!({})).await.ok();
    post_traced(&api, &format!("/v1/instances/{id}/signals/go"), json!({}), "01").await;
    api.next_task("never").await;
    api.command(&id, "terminate").await;
    node.stop();

    let spans = collector.spans();
    assert_whole(&spans, "");
    let expected = "Main\nMain / Child: started\nMain / Child: started / Child: terminated (parent_terminated)
Main / Child: started / t\nMain / Child: started / t: attempt 1\nMain / Main: failed !\nMain / Main: running
Main / Main: terminated (request)\nMain / a\nMain / c\nMain / signal go\nMain / t\nMain / t !\nMain / t: attempt 1
Main / t: attempt 1 / failed: no !\nMain / t: attempt 2\nMain / t: attempt 2 / lease_expired\nMain / t: attempt 3\n";
    assert_eq!(tree(&spans), expected);
    assert_eq!(named(&spans, "lease_expired").attributes["advm.outcome"], "lease_expired");
    assert_eq!(named(&spans, "c").attributes["advm.cause"], "instance_terminated");
    assert_eq!(named(&spans, "signal go").links, [(TRACE.into(), CALLER.into())]);
    assert!(!format!("{spans:?}").contains("precious"));
}

#[tokio::test]
async fn regions_handlers_and_expansions_show_and_a_sent_signal_links_to_its_sender() {
    let model = main_activity(
        "regions: { busy: [slow, stop] }",
        "list: { eval: { xs: '[1, 2]' } }, all: { noop: null, each: xs }, bad: { eval: { y: 1 / 0 } }, \
         tell: { send: halt }, slow: { wait: 1h }, stop: { accept: halt }, done: final",
        "list.xs -> all.xs; all -> bad; bad.error -> tell",
    )
    .replace(r#""bad.error -> tell""#, r#""bad.error -> tell", { from: stop, to: done, interrupts: busy }"#);
    let (printed, spans) = run(&model, &[], &[]).await;
    assert_eq!(printed.code, 0, "{printed:?}");
    assert_whole(&spans, "");
    let elements: Vec<_> =
        spans.iter().filter_map(|span| span.attributes.get("advm.element")).collect();
    assert_eq!(elements, ["0", "1"]);
    assert_eq!(named(&spans, "bad").attributes["advm.outcome"], "caught");
    assert_eq!(named(&spans, "slow").attributes["advm.cause"], "region busy");
    assert_eq!(named(&spans, "interrupt busy").attributes["advm.by"], "stop");
    assert_eq!(named(&spans, "signal halt").links[0].1, named(&spans, "tell").id);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_trace_is_sampled_whole_or_not_at_all() {
    let collector = Collector::start().await;
    let mut variables = collector.variables(PROTOCOLS[0]);
    variables.push(("OTEL_TRACES_SAMPLER".into(), "parentbased_traceidratio".into()));
    variables.push(("OTEL_TRACES_SAMPLER_ARG".into(), "0.5".into()));
    let mut node = Node::start_with(&[], variables);
    let api = node.api.clone();
    api.deploy(
        &(main_activity("", "c: { call: Child }", "")
            + &activity("Child", "", "t: { task: work }", "")),
    )
    .await;
    post_traced(&api, "/v1/instances", json!({ "activity": "Main" }), "00").await;
    let mut sampled = BTreeMap::new();
    for round in 0..41 {
        if round > 0 {
            api.start(json!({})).await;
        }
        let task = api.next_task("work").await;
        let context = text(&task["traceparent"]);
        assert!(round > 0 || (context.contains(TRACE) && context.ends_with("-00")), "{context}");
        sampled.extend(context.ends_with("-01").then(|| (context[3..35].to_owned(), 7)));
        api.complete(&task, json!({})).await.ok();
    }
    node.assert_nothing_is_left().await;
    node.stop();
    let mut sizes = BTreeMap::new();
    collector.spans().into_iter().for_each(|span| *sizes.entry(span.trace).or_insert(0) += 1);
    assert!(sizes == sampled && (1..40).contains(&sampled.len()), "{sizes:?}");
}

#[tokio::test]
async fn without_an_endpoint_a_callers_context_is_only_passed_on() {
    let node = Node::with_model(&one_task("")).await;
    post_traced(&node.api, "/v1/instances", json!({ "activity": "Main" }), "01").await;
    assert_eq!(node.api.next_task("work").await["traceparent"], format!("00-{TRACE}-{CALLER}-01"));
    let id = node.api.start(json!({})).await;
    assert!(
        node.api.show(&id).await["trace_id"].is_null()
            && node.api.next_task("work").await["traceparent"].is_null()
    );
}

/// The collector accepts and never answers, and one export would take longer than this test may.
#[tokio::test]
async fn a_silent_collector_holds_up_nothing() {
    let (_listener, url) = listen().await;
    for protocol in PROTOCOLS {
        let mut variables = otlp_variables(&url, protocol);
        variables.push(("OTEL_EXPORTER_OTLP_TIMEOUT".into(), "600000".into()));
        variables.push(("OTEL_BSP_MAX_QUEUE_SIZE".into(), "16".into()));
        let node = Node::start_with(&[], variables);
        node.api.deploy(&one_task("")).await;
        for _ in 0..30 {
            let id = node.api.start(json!({})).await;
            node.api.complete(&node.api.next_task("work").await, json!({})).await.ok();
            assert_eq!(node.api.wait(&id).await["status"], "completed");
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn spans_wait_for_a_late_collector_and_endless_attempts_are_thinned_out() {
    let port = crate::cluster::database::free_port();
    let mut node =
        Node::start_with(&[], otlp_variables(&format!("http://127.0.0.1:{port}"), PROTOCOLS[1]));
    node.api.deploy(&one_task("")).await;
    node.api.start(json!({})).await;
    let mut parents = Vec::new();
    for _ in 0..40 {
        let poll = json!({ "tasks": ["work"], "wait": "100s", "lease": "1ms" });
        parents.push(text(&node.api.poll(poll).await[0]["traceparent"]));
    }
    eventually(async || node.log().contains("doesn't take spans").then_some(())).await;
    let collector = Collector::start_on(port).await;
    collector.until("Main").await;
    node.stop();
    let spans = collector.spans();
    assert_whole(&spans, "");
    assert_eq!(spans.len(), 1 + 2 * 17);
    assert!(parents.iter().all(|parent| spans.iter().any(|span| parent.contains(&span.id))));
}
