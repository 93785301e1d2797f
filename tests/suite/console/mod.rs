//! The web console, in a real browser.

mod browser;
mod reads;

use advm_node::Access;
use advm_runtime::Engine;
use serde_json::json;

use self::browser::{Browser, ENTER, HOME, RIGHT, TAB};
use crate::{
    drawing::MARKUP,
    node::*,
    support::*,
    telemetry::collector::{Collector, PROTOCOLS},
};

const INTRUDERS: &str = "document.querySelectorAll('img, main script, main b').length";

#[tokio::test]
async fn a_plantuml_file_is_uploaded_started_and_answered_by_keyboard() {
    let node = Node::start(&["--store", "memory"]);
    let browser = Browser::open(&node.api.url()).await;
    let diagram = file(
        "@startuml\n|Editor|\nstart\nif (Publish the draft?) then (yes)\n:Print it;\nelse (no)\n:Shred it;\nendif\nstop\n@enduml\n",
    );
    browser.upload(diagram.path()).await;
    browser.tab_to("[role=alert] a", "Main").await;
    browser.press(ENTER).await;
    browser.see("svg text", "Shred it").await;
    browser.tab_to("button", "Start").await;
    browser.press(ENTER).await;

    browser.see(".node.running", "Publish the draft?").await;
    browser.tab_to(".task button", "yes").await;
    browser.press(ENTER).await;
    browser.see(".node.running", "Print it").await;
    browser.tab_to(".task button", "Complete").await;
    browser.press(ENTER).await;
    browser.see("h1 .status", "completed").await;
    browser.see(".node.visited", "Print it").await;
    assert!(!browser.sees(".node.visited", "Shred it").await && !browser.sees(".token", "").await);
    assert_eq!(node.api.all_instances().await[0]["status"], "completed");

    // The third event is the offer of the choice.
    browser.tab_to("input[type=range]", "").await;
    browser.press(&[HOME, RIGHT, RIGHT].concat()).await;
    browser.see(".node.running", "Publish the draft?").await;
    browser.see(".events [aria-current]", "Asked: Publish the draft?").await;
    assert!(!browser.sees(".node.visited", "Print it").await);

    let text = json!(MARKUP);
    let marked = file(main_activity(
        &format!("label: {text}, inputs: [x]"),
        &format!("ask: {{ choice: {text}, lane: {text} }}, work: {{ task: {text} }}"),
        "x -> ask; ask -> work [<b>bold</b>]",
    ));
    browser.click("nav a", "Models").await;
    browser.upload(marked.path()).await;
    browser.see("td", MARKUP).await;
    browser.click("[role=alert] a", "Main").await;
    browser.see("h1", MARKUP).await;
    browser.type_in("[name=x]", MARKUP).await;
    browser.click("button", "Start").await;
    browser.see(".task h3", MARKUP).await;
    browser.see(".node.running", MARKUP).await;
    browser.see("td pre", "</svg><script>").await;
    assert_eq!(browser.eval(INTRUDERS).await, 0);
    browser.click("nav a", "Inbox").await;
    browser.see("h2", MARKUP).await;
    assert_eq!(browser.eval(INTRUDERS).await, 0);
    browser.click(".task button", "<b>bold</b>").await;
    browser.see("h2", "No lane").await;
}

#[tokio::test]
async fn trouble_is_explained_and_mended() {
    let (collector, mut command) = (Collector::start().await, advm_command());
    command.envs(collector.variables(PROTOCOLS[1]));
    let flags = ["--node-name", "north", "--trace-url", "http://127.0.0.1/trace/{trace_id}"];
    let node = Node::start_in(tempfile::tempdir().unwrap().into(), command, &flags);
    let source = main_activity(
        "",
        "sub: { call: Sub }, go: { accept: go, out: { signal: int } }, d: decision, j: join, e: final",
        "sub -> go; go.signal -> d; d -> j [token > 0]; d -> j [else]; j -> e",
    ) + &activity("Sub", "", "work: { task: work, label: Weigh it }", "");
    node.api.deploy(&source).await;
    let id = node.api.start(json!({})).await;
    let failure = json!({ "code": "scale_broken", "message": "no reading", "retry": false });
    node.api.report(&node.api.next_task("work").await, "fail", failure).await.ok();

    let browser = Browser::open(&format!("{}/#/instances?status=failed", node.api.url())).await;
    browser.see("td", "Sub").await;
    assert!(!browser.sees("td", "Main").await);
    browser.go(&format!("{}/#/instances/{id}", node.api.url())).await;
    browser.see(".problem", "failed at work with scale_broken").await;
    browser.see(".tree .tree li", "Sub failed on north").await;
    let trace = text(&node.api.show(&id).await["trace_id"]);
    browser.see(&format!("a[href='http://127.0.0.1/trace/{trace}']"), &trace).await;
    browser.click("button", "Pause").await;
    browser.see(".tree .tree li", "Sub failed paused on north").await;
    browser.click("button", "Resume").await;
    browser.see(".tree .tree li", "Sub failed on north").await;
    browser.click("button", "Retry").await;
    node.api.complete(&node.api.next_task("work").await, json!({})).await.ok();
    browser.see(".node.running", "go").await;
    for (button, status) in [("Pause", "paused"), ("Resume", "running")] {
        browser.click("button", button).await;
        browser.see("h1 .status", status).await;
    }
    browser.type_in("[name=payload]", &format!("9007199254740993{ENTER}")).await;
    browser.see(".problem", "waiting at the join `j`").await;
    browser.see("td pre", "9007199254740993").await;
    browser.click("button", "Terminate").await;
    browser.click("dialog button", "Terminate").await;
    browser.see("h1 .status", "terminated").await;
    browser.click("dd a", "Main").await;
    browser.see(".problem.warning", "deadlock").await;
    browser.click("nav a", "Nodes").await;
    browser.see("td", "north").await;
}

#[tokio::test]
async fn under_a_prefix_each_role_gets_what_it_may_do() {
    let [worker, reader] = ["worker-0123456789ab", "reader-0123456789ab"];
    let engine = Engine::builder().outside_workers().build().await.unwrap();
    let source = "
types:
  Parcel: { type: object, required: [kilos], properties: { kilos: { type: number }, fragile: { type: boolean }, note: { type: string } } }
activities:
  Main:
    outputs: [parcel]
    nodes: { weigh: { task: weigh, lane: Dock, out: { parcel: Parcel } }, bill: { task: bill, lane: Office } }
    edges: [weigh.parcel -> parcel]";
    engine.deploy(&model(source)).await.unwrap();
    let instance = engine.start("Main", ()).await.unwrap();
    let access = Access::loopback().worker_token(worker).unwrap().reader_token(reader).unwrap();
    let app = axum::Router::new().nest("/tools/advm", advm_node::Api::new(engine, access).router());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/tools/advm", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());

    let browser = Browser::open(&url).await;
    browser.type_in("[name=token]", &format!("wrong{ENTER}")).await;
    browser.see(".problem", "no such token").await;
    browser.eval("document.querySelector('form').reset()").await;
    browser.type_in("[name=token]", &format!("{reader}{ENTER}")).await;
    browser.see("td a", "Main").await;
    assert!(!browser.sees("input[type=file]", "").await);
    browser.click("nav a", "Inbox").await;
    browser.see(".task", "weigh").await;
    assert!(!browser.sees(".task button", "").await);

    browser.click("button", "Sign out").await;
    browser.type_in("[name=token]", &format!("{worker}{ENTER}")).await;
    browser.click("main a", "Dock").await;
    browser.see("main strong", "Dock").await;
    assert!(!browser.sees("nav a", "Models").await && !browser.sees(".task", "bill").await);
    // The fields are in the order of the schema.
    browser.type_in("[name=kilos]", &format!("2.5{TAB}y{TAB}{ENTER}")).await;
    let outcome = patiently(instance.wait()).await.unwrap();
    assert_eq!(completed(&outcome), json!({ "parcel": { "kilos": 2.5, "fragile": true } }));
    browser.see("section", "Nothing waits here").await;
}
