//! Signals from callers and between instances.

use advm_runtime::{Error, SignalReceipt, SignalWarning, Status};

use super::*;

fn said(receipt: Result<SignalReceipt, Error>) -> String {
    let receipt = receipt.unwrap();
    format!("{:?}{}", receipt.status, if receipt.repeated { " again" } else { "" })
}

fn race(wait: &str) -> String {
    main_activity(
        "outputs: { got: { many: true } }, regions: { r: [a, w] }",
        &format!("a: {{ accept: go }}, w: {{ wait: {wait} }}, hold: {{ task: hold }}"),
        "a.signal -> got !r; w.v -> got !r",
    )
}

#[tokio::test]
async fn early_signals_wait_in_order_and_a_key_makes_a_repeat_harmless() {
    let source = main_activity(
        "outputs: [y]",
        "t: { task: t }, a: { accept: go }, b: { accept: go }, c: { accept: go }, all: { eval: { y: '[a, b, c]' } }",
        "t -> a; a -> b; b -> c; a.signal -> all.a; b.signal -> all.b; c.signal -> all.c; all.y -> y",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        assert_eq!(said(instance.signal_with_key("k1", "go", 1).await), "Waiting");
        assert_eq!(said(instance.signal_with_key("k1", "go", 9).await), "Waiting again");
        assert_eq!(said(instance.signal_with_key("k1", "other", 9).await), "Waiting");
        assert_eq!(said(instance.signal("go", 2).await), "Waiting");
        bench.finish(&bench.task("t").await, json!({})).await;
        bench.until_started("c").await;
        assert_eq!(said(instance.signal_with_key("k1", "go", 9).await), "Delivered again");
        assert_eq!(said(instance.signal_with_key("k3", "go", 3).await), "Delivered");
        assert_eq!(result(&instance).await, json!({ "y": [1, 2, 3] }));

        assert_eq!(said(instance.signal_with_key("k3", "go", 3).await), "Delivered again");
        for (key, name) in [("k4", "go"), ("k1", "other")] {
            assert!(matches!(
                instance.signal_with_key(key, name, ()).await,
                Err(Error::InstanceEnded(_))
            ));
        }
        assert_eq!(bench.all("signal_received").len(), 4);
    })
    .await;
}

#[tokio::test]
async fn an_accept_without_edges_listens_again_and_refuses_a_payload_of_the_wrong_type() {
    let source = main_activity(
        "outputs: [sum], vars: { sum: 0 }",
        "add: { accept: add, out: { signal: int }, set: { sum: vars.sum + signal } }, stop: { accept: stop }, end: { eval: { sum: vars.sum } }",
        "stop -> end; end.sum -> sum",
    );
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        for amount in 1..=3 {
            assert_eq!(said(instance.signal("add", amount).await), "Delivered");
        }
        let refusal = instance.signal("add", "four").await.unwrap_err().to_string();
        assert_eq!(refusal, "the payload of `add` must be of the type `int`, but is a string");
        instance.signal("stop", ()).await.unwrap();
        assert_eq!(result(&instance).await, json!({ "sum": 6 }));
    })
    .await;
}

#[tokio::test]
async fn a_signal_and_a_deadline_that_coincide_have_one_winner_and_the_receipt_names_it() {
    on_both_stores(&race("1ms"), async |bench| {
        for _ in 0..40 {
            let instance = bench.start(json!({})).await;
            let receipt = said(instance.signal("go", "signal").await);
            bench.finish(&bench.task("hold").await, json!({})).await;
            let winner = if receipt == "Delivered" { json!(["signal"]) } else { json!([null]) };
            assert_eq!(result(&instance).await["got"], winner);
        }
    })
    .await;
}

#[tokio::test]
async fn what_came_first_during_a_pause_wins() {
    let source = race("0s").replace("wait: 0s", "task: rival");
    on_both_stores(&source, async |bench| {
        for signal_first in [true, false] {
            let instance = bench.start(json!({})).await;
            let (rival, hold) = (bench.task("rival").await, bench.task("hold").await);
            instance.pause().await.unwrap();
            for is_signal in [signal_first, !signal_first] {
                match is_signal {
                    true => {
                        assert_eq!(said(instance.signal_with_key("k", "go", true).await), "Waiting")
                    }
                    false => bench.finish(&rival, json!({ "v": false })).await,
                }
            }
            instance.resume().await.unwrap();
            let expected = if signal_first { "Delivered again" } else { "Waiting again" };
            assert_eq!(said(instance.signal_with_key("k", "go", true).await), expected);
            bench.finish(&hold, json!({})).await;
            assert_eq!(result(&instance).await["got"], json!([signal_first]));
        }
    })
    .await;
}

#[tokio::test]
async fn only_so_many_signals_wait_but_one_that_is_awaited_has_room() {
    let source =
        race("1h") + &activity("Sender", "inputs: [to]", "s: { send: other }", "to -> s.to");
    for (payload, room) in [(json!(1), 1000), (json!("x".repeat(3 << 20)), 5)] {
        let bench = Bench::new(Engine::builder().outside_workers(), &source).await;
        let instance = bench.start(json!({})).await;
        for _ in 0..room {
            assert_eq!(said(instance.signal("other", &payload).await), "Waiting");
        }
        assert!(matches!(instance.signal("other", &payload).await, Err(Error::TooManySignals(_))));
        assert_eq!(said(instance.signal("go", &payload).await), "Delivered");
        if room == 1000 {
            // One from another instance waits in the store until there is room.
            let sender = bench.engine.start("Sender", json!({ "to": instance.id() })).await;
            completed(&sender.unwrap().wait().await.unwrap());
            patiently(bench.engine.idle()).await;
            assert_eq!(bench.all("signal_dropped").len(), 0);
        }
    }
    let flood =
        main_activity("", "s: initial, a: { send: nobody }", "s -> a.signal; a.signal -> a.signal");
    assert_eq!(fault_code(&run(&flood, json!({})).await.0), "signal_limit");
}

#[tokio::test]
async fn a_send_reaches_another_instance_though_its_sender_ends_at_once() {
    let source = main_activity(
        "outputs: [y]",
        "a: { accept: go, out: { signal: int } }",
        "a.signal -> y; a.error -> y",
    ) + &activity(
        "Sender",
        "inputs: [to, v]",
        "s: { send: go }, end: final",
        "to -> s.to; v -> s.signal; s -> end",
    );
    on_both_stores(&source, async |bench| {
        let send = async |to: Json, v: Json| {
            let sender = bench.engine.start("Sender", json!({ "to": to, "v": v })).await.unwrap();
            sender.wait().await.unwrap()
        };
        let (first, second) = (bench.start(json!({})).await, bench.start(json!({})).await);
        completed(&send(json!(first.id()), json!(7)).await);
        assert_eq!(result(&first).await, json!({ "y": 7 }));
        completed(&send(json!(second.id()), json!("seven")).await);
        assert_eq!(result(&second).await["y"]["code"], "bad_signal");
        assert_eq!(bench.all("signal_sent")[0]["to"], json!(first.id()));

        completed(&send(json!("nobody"), json!(7)).await);
        assert_eq!(fault_code(&send(json!(5), json!(7)).await), "bad_input");
        bench.engine.idle().await;
        assert_eq!(bench.count(Status::Failed), 1);
    })
    .await;
}

#[test]
fn advm_run_gives_signals_to_any_accept_in_the_tree_and_reports_a_missing_one() {
    let source = main_activity(
        "outputs: [y]",
        "c: { call: Child }, a: { accept: go }, j: join",
        "c.y -> j; c -> a; a.signal -> j; j -> y",
    ) + &activity(
        "Child",
        "outputs: [y]",
        "s: initial, first: { accept: go }",
        "s -> first; first.signal -> y",
    );
    let both = advm_on("run", &source, &["--signal", "go=1", "--signal", r#"go={"a": "="}"#]);
    assert_eq!(both.json(), json!({ "y": [1, { "a": "=" }] }));
    for (flags, place) in [(&["--json"][..], "first"), (&["--json", "--signal", "go"], "a")] {
        let printed = advm_on("run", &source, flags);
        let report = printed.json();
        assert_eq!(
            (printed.code, &report["status"], &report["stuck"][0]["node"]),
            (1, &json!("stuck"), &json!(place))
        );
        assert!(report["stuck"][0]["reason"].as_str().unwrap().contains("the signal `go`"));
    }
    for (flag, code) in [("og", "bad_signal"), ("go=yes", "bad_input")] {
        assert_eq!(
            advm_on("run", &source, &["--json", "--signal", flag]).json()["diagnostics"][0]["code"],
            code
        );
    }
}

#[test]
fn a_manager_who_answers_in_time_ends_the_approval() {
    let flags = [
        "--input",
        r#"{"request": "a laptop"}"#,
        "--worker",
        "notify=true",
        "--answer",
        "escalate=reject",
        "--signal",
        r#"decision={"approved": true}"#,
    ];
    let printed = advm("run", &project_path("examples/approval.yaml"), &flags);
    assert_eq!(
        printed.json()["outcome"],
        json!({ "approved": true, "by": "manager", "reminders": 0 })
    );
}

#[tokio::test]
async fn signals_that_were_taken_no_longer_count_against_the_limits() {
    let own = main_activity(
        "inputs: [text], outputs: [y], vars: { n: 0 }",
        "s: { send: note }, a: { accept: note, set: { n: vars.n + 1 } }, d: decision",
        "text -> s.signal; s -> a; a.signal -> d; d -> s.signal [vars.n < 1100]; d -> y [else]",
    );
    let text = "x".repeat(20_000);
    assert_eq!(completed(&run(&own, json!({ "text": text })).await.0), json!({ "y": text }));

    let from_callers = main_activity(
        "",
        "s: initial, m: merge, t: { task: t }, a: { accept: note }",
        "s -> m; m -> t; t -> a; a -> m",
    );
    let bench = Bench::new(Engine::builder().outside_workers(), &from_callers).await;
    let instance = bench.start(json!({})).await;
    for _ in 0..20 {
        instance.signal("note", "x".repeat(1 << 20)).await.unwrap();
        bench.finish(&bench.task("t").await, json!({})).await;
    }
}

#[tokio::test]
async fn a_signal_that_no_accept_of_the_activity_can_take_gets_a_warning() {
    let source = main_activity("", "c: { call: Child }, a: { accept: later }", "c -> a")
        + &activity("Child", "", "a: { accept: inner }", "");
    on_both_stores(&source, async |bench| {
        let instance = bench.start(json!({})).await;
        assert_eq!(instance.signal("later", ()).await.unwrap().warning, None);
        for name in ["latre", "inner", "inner"] {
            let receipt = instance.signal_with_key("key", name, ()).await.unwrap();
            assert_eq!(receipt.warning, Some(SignalWarning::NoAccept));
        }
    })
    .await;
}

#[test]
fn advm_run_warns_of_a_signal_that_no_accept_waited_for() {
    let source = main_activity("", "s: initial, a: { accept: go }", "s -> a");
    assert!(!advm_on("run", &source, &["--signal", "go"]).stderr.contains("warning"));
    let printed = advm_on("run", &source, &["--signal", "go", "--signal", "go"]);
    assert!(printed.code == 0 && printed.stderr.contains("`go` was not sent"), "{printed:?}");
}
