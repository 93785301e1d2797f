//! Signals and migration, over HTTP and from the command line.

use super::*;

fn listening(guard: &str) -> String {
    main_activity(
        "outputs: [y]",
        "s: initial, a: { accept: paid/in full }",
        &format!("s -> a; a.signal -> y [{guard}]"),
    )
}

fn client(node: &Node, arguments: &[&str]) -> Printed {
    printed(advm_command().args(arguments).env("ADVM_SERVER", node.api.url()))
}

#[tokio::test]
async fn a_signal_and_its_key_outlast_a_kill() {
    let mut node = Node::with_model(&listening("true")).await;
    let id = node.api.start(json!({})).await;
    let path = format!("/v1/instances/{id}/signals/paid%2Fin%20full");
    node.api.post(&path, "{").await.refused(400, "bad_request");
    node.api.post(&path, "99999999999999999999").await.refused(422, "bad_input");
    node.api.post("/v1/instances/nobody/signals/a", "").await.refused(404, "unknown_instance");
    node.api.command(&id, "pause").await;
    let keyed = |api: &Api| {
        send(api.request(Method::POST, &path).header("Idempotency-Key", "k").body("[1]"))
    };
    assert_eq!(
        keyed(&node.api).await.unwrap().ok(),
        json!({ "status": "waiting", "repeated": false })
    );

    node.restart();
    assert_eq!(
        keyed(&node.api).await.unwrap().ok(),
        json!({ "status": "waiting", "repeated": true })
    );
    assert_eq!(node.api.command(&id, "resume").await["outputs"], json!({ "y": [1] }));
    node.restart();
    let again = client(&node, &["signal", &id, "paid/in full", "-2", "--key", "k"]).json();
    assert_eq!(again, json!({ "status": "delivered", "repeated": true }));
    node.api.post(&path, "").await.refused(409, "instance_ended");
    node.assert_nothing_is_left().await;
}

#[tokio::test]
async fn an_operator_repairs_a_guard_and_one_refusal_holds_up_no_other_instance() {
    let mut node = Node::with_model(&listening("token.sum > 0")).await;
    let (failed, waiting) = (node.api.start(json!({})).await, node.api.start(json!({})).await);
    assert_eq!(
        client(&node, &["signal", &failed, "paid/in full", "5"]).json()["status"],
        "delivered"
    );
    let old = node.api.wait(&failed).await;
    assert_eq!(old["error"]["code"], "guard_error");

    node.api
        .deploy(&listening("token > 0").replace("accept: paid/in full", "eval: { signal: 0 }"))
        .await;
    let dry = client(&node, &["migrate", "--activity", "Main", "--dry-run"]);
    assert!(dry.code == 1 && dry.stdout.contains(&format!("{failed}: would move from")), "{dry:?}");
    assert!(
        dry.stdout.contains(&format!("{waiting}: refused: the token held by the execution of `a`")),
        "{dry:?}"
    );
    assert_eq!(node.api.show(&failed).await, old);
    let done = client(&node, &["migrate", &waiting, &failed, "--json"]).json();
    assert_eq!(
        (&done["instances"][0]["code"], &done["instances"][1]["from"]),
        (&json!("migration_refused"), &old["version"])
    );

    node.restart();
    assert_eq!(node.api.command(&failed, "retry").await["outputs"], json!({ "y": 5 }));
    assert_eq!(node.api.show(&waiting).await["version"], old["version"]);
    for version in ["0123", "no\u{0}"] {
        let answer = node
            .api
            .post(&format!("/v1/instances/{waiting}/migrate"), json!({ "version": version }))
            .await;
        answer.refused(404, "unknown_version");
    }
    let same = client(&node, &["migrate", &waiting, "--to", &text(&old["version"])]);
    assert!(same.code == 0 && same.stdout.contains("already at"), "{same:?}");
}

#[tokio::test]
async fn no_command_does_nothing_in_silence() {
    let node = Node::with_model(&listening("token.sum > 0")).await;
    let id = node.api.start(json!({})).await;
    let expect = |arguments: &[&str], code: i32, said: &str| {
        let printed = client(&node, arguments);
        assert!(printed.code == code && printed.stderr.contains(said), "{printed:?}");
        printed
    };
    let receipt = expect(&["signal", &id, "payed"], 0, "`payed` is stored, but no `accept`").json();
    assert_eq!(receipt, json!({ "status": "waiting", "repeated": false, "warning": "no_accept" }));
    expect(&["retry", &id], 0, "warning: neither");
    assert_eq!(client(&node, &["signal", &id, "paid/in full", "5"]).stderr, "");

    expect(&["resume", &id], 2, "has failed: retry it");
    node.api.post(&format!("/v1/instances/{id}/resume"), "").await.refused(409, "wrong_status");
    let paused = node.api.command(&id, "pause").await;
    assert_eq!((&paused["status"], &paused["paused"]), (&json!("failed"), &json!(true)));
    assert!(client(&node, &["list"]).stdout.contains("Main (paused)"));
    expect(&["resume", &id], 0, "the pause is over, but");

    expect(&["migrate", "--activity", "Mian", "--json"], 0, "no instance of `Mian`");
    expect(&["migrate", &id, "--map", "a=b", "--map", "a=c"], 2, "two new names");
    node.api.deploy(&listening("true")).await;
    expect(&["migrate", &id], 0, "");
    assert_eq!(client(&node, &["retry", &id]).stderr, "");
    expect(&["terminate", &id], 0, "had completed");
    expect(&["pause", &id], 0, "nothing to pause");
}
