//! UML's events, regions, handlers, stores and structured nodes, run as ours.

use advm_runtime::{Engine, TaskError, Values};
use serde_json::{Value as Json, json};

use super::{assert_warns, edges, entry, uml::*};
use crate::support::*;

/// Also after conversion.
pub(super) async fn outputs(source: &str, inputs: Json) -> Json {
    let outputs = completed(&run(source, inputs.clone()).await.0);
    assert_eq!(completed(&run(&model(source).to_yaml(), inputs).await.0), outputs);
    outputs
}

pub(super) fn objects(pairs: &str) -> String {
    controls(pairs).replace("Control", "Object")
}

pub(super) fn accept(name: &str, event: &str, body: &str) -> String {
    element("node", "AcceptEventAction", name, "", &format!(r#"<trigger event="{event}"/>{body}"#))
}

pub(super) fn time_event(id: &str, time: &str) -> String {
    element(
        "event",
        "TimeEvent",
        id,
        "",
        &format!("<when>{}</when>", literal("expr", "String", Some(time))),
    )
}

fn signals() -> Vec<String> {
    let sent = pin("argument", "sum", "") + &pin("argument", "tip", "");
    let received = r#"<result xmi:id="r1" name="sum"/><result xmi:id="r2" name="tip"/>"#;
    vec![
        element("signal", "Signal", "Bill paid", "", ""),
        element("event", "SignalEvent", "paid", r#"signal="Bill paid""#, ""),
        element("node", "SendSignalAction", "pay", r#"signal="Bill paid""#, &sent),
        accept("hear", "paid", received),
        number("forty", 40) + &number("two", 2) + &operator("less", "minus"),
        parameter("total", "out", ""),
        objects("forty.out>sum two.out>tip r1>less.x r2>less.y less.out>@total"),
    ]
}

fn timeout() -> Vec<String> {
    vec![
        node("InitialNode", "start") + &actions("work escalate close"),
        time_event("soon", "after 10 ms") + &accept("late", "soon", ""),
        element("group", "InterruptibleActivityRegion", "In time", r#"node="work late""#, ""),
        controls("start>work>close escalate>close"),
        control("late", "escalate").replace("source", r#"interrupts="In time" source"#),
    ]
}

fn handled() -> Vec<String> {
    let handler = |body, kind| format!(r#"<handler handlerBody="{body}" exceptionType="{kind}"/>"#);
    let risky = handler("retreat", "Busy")
        + &handler("fallback", "Other")
        + &pin("outputValue", "risky.out", "");
    vec![
        element("type", "Class", "Busy", "", "") + &element("type", "Class", "Other", "", ""),
        element("node", "OpaqueAction", "risky", "", &risky),
        number("retreat", 1) + &number("fallback", 2),
        parameter("result", "out", "") + &object("risky.out", "@result"),
    ]
}

fn expansion() -> Vec<String> {
    let inside = operator("scale", "times") + &objects("items>scale.x by>scale.y scale.out>scaled");
    let region = pin("structuredNodeInput", "by", "") + &inside;
    vec![
        parameter("list", "in", "")
            + &parameter("factor", "in", "")
            + &parameter("products", "out", ""),
        element(
            "structuredNode",
            "ExpansionRegion",
            "Each item",
            r#"mode="parallel" inputElement="items""#,
            &region,
        ),
        node("ExpansionNode", "items")
            + &element("node", "ExpansionNode", "scaled", r#"regionAsOutput="Each item""#, ""),
        objects("@list>items @factor>by scaled>@products"),
    ]
}

/// Doubles `n` while it is below 100.
fn doubling(tested_first: bool) -> Vec<String> {
    let pins = pin("loopVariableInput", "first", "")
        + &pin("loopVariable", "v", "")
        + &pin("result", "last", "");
    let inside = number("limit", 100)
        + &operator("below", "lt")
        + &number("double", 2)
        + &operator("grow", "times");
    let flows = objects("v>below.x limit.out>below.y v>grow.x double.out>grow.y");
    let parts = format!(
        r#"isTestedFirst="{tested_first}" setupPart="limit" test="below" bodyPart="grow" decider="below.out" bodyOutput="grow.out""#
    );
    vec![
        parameter("n", "in", "") + &parameter("grown", "out", ""),
        element("structuredNode", "LoopNode", "Doubling", &parts, &(pins + &inside + &flows)),
        objects("@n>first last>@grown"),
    ]
}

/// 1 for a `k` below 10, and else 2.
fn conditional() -> Vec<String> {
    let clause = |test: &str, body: &str, more| {
        format!(
            r#"<clause xmi:id="if {body}" test="{test}" decider="{test}.out" body="{body}" bodyOutput="{body}.out" {more}/>"#
        )
    };
    let inside = [
        clause("always", "large", r#"predecessorClause="if small""#)
            + &clause("under", "small", ""),
        pin("structuredNodeInput", "given", "") + &pin("result", "which", ""),
        number("ten", 10) + &operator("under", "lt") + &number("small", 1) + &number("large", 2),
        number("always", 0).replace("Integer", "Boolean").replace("\"0\"", "\"true\""),
        objects("given>under.x ten.out>under.y"),
    ];
    vec![
        parameter("k", "in", "") + &parameter("size", "out", ""),
        element("structuredNode", "ConditionalNode", "Size", "", &inside.concat()),
        objects("@k>given which>@size"),
    ]
}

/// Passes on an `x` that is above `least`.
fn filter() -> Vec<String> {
    let flag = object("above.out", "keep").replace("source", r#"xmi:id="flag" source"#);
    vec![
        parameter("x", "in", "") + &parameter("least", "in", ""),
        parameter("kept", "out", &literal("lowerValue", "Integer", None)),
        node("ForkNode", "copy") + &operator("above", "gt") + &flag,
        element("node", "DecisionNode", "keep", r#"decisionInputFlow="flag""#, ""),
        objects("@x>copy>above.x copy>keep @least>above.y"),
        flow("Object", "keep", "@kept", &literal("guard", "Boolean", Some("true"))),
    ]
}

pub fn everything() -> String {
    let all =
        [signals(), timeout(), handled(), expansion(), doubling(true), conditional(), filter()];
    let names = ["Signals", "Timeout", "Handled", "Expansion", "Loop", "Conditional", "Filter"];
    uml(&names.into_iter().zip(all.iter().map(Vec::as_slice)).collect::<Vec<_>>())
        .replace("><", ">\n<")
}

#[tokio::test]
async fn a_signals_attributes_travel_from_send_to_accept() {
    let source = main(&signals());
    assert_eq!(entry(&source, "hear"), "{ accept: bill_paid }");
    assert_eq!(outputs(&source, json!({})).await, json!({ "total": 38 }));
}

#[tokio::test]
async fn a_time_event_interrupts_its_region_and_the_ways_out_are_merged() {
    let unmarked = main(&timeout()).replace(r#"interrupts="In time""#, "");
    assert_warns(&unmarked, "`late` waits in a region, so its edge is read as interrupting");
    for source in [main(&timeout()), unmarked] {
        let done = |_: Values| async { Ok(()) };
        let endless = |_: Values| std::future::pending::<Result<(), TaskError>>();
        let engine = Engine::builder()
            .handler("work", endless)
            .handler("escalate", done)
            .handler("close", done);
        let bench = Bench::new(engine, &source).await;
        completed(&bench.run(json!({})).await);
        assert!(bench.trace().ends_with("escalate close"), "{}", bench.trace());
    }
}

#[test]
fn a_time_is_a_length_an_instant_or_else_a_signal() {
    for (time, node) in [
        ("2 days", "{ wait: 2d }"),
        ("PT90M", "{ wait: 90m }"),
        (
            "2031-05-01T09:00:00+02:00",
            r#"{ wait: { until: "timestamp('2031-05-01T07:00:00Z')" } }"#,
        ),
        ("End of month", "{ accept: end_of_month }"),
        ("5", "{ accept: signal_5 }"),
    ] {
        assert_eq!(entry(&main(&[time_event("e", time), accept("t", "e", "")]), "t"), node);
    }
}

#[tokio::test]
async fn a_handler_is_picked_by_the_faults_code_and_stands_in_for_the_action() {
    for (code, result) in [("Busy", 1), ("Broken", 2)] {
        let fail = move |_: Values| async move {
            Err::<(), _>(TaskError::new("no").with_code(code).permanent())
        };
        let bench = Bench::new(Engine::builder().handler("risky", fail), &main(&handled())).await;
        assert_eq!(completed(&bench.run(json!({})).await), json!({ "result": result }));
    }
}

#[tokio::test]
async fn an_expansion_region_runs_for_each_element() {
    let products = outputs(&main(&expansion()), json!({ "list": [1, 2, 3], "factor": 7 })).await;
    assert_eq!(products, json!({ "products": [7, 14, 21] }));
}

#[tokio::test]
async fn a_loop_node_carries_its_variable_from_round_to_round() {
    for (tested_first, n, grown) in [(true, 3, 192), (true, 150, 150), (false, 150, 300)] {
        let source = main(&doubling(tested_first));
        assert_eq!(outputs(&source, json!({ "n": n })).await, json!({ "grown": grown }));
    }
}

#[tokio::test]
async fn a_conditional_node_runs_the_first_clause_that_holds() {
    for (k, size) in [(3, 1), (30, 2)] {
        assert_eq!(
            outputs(&main(&conditional()), json!({ "k": k })).await,
            json!({ "size": size })
        );
    }
}

#[tokio::test]
async fn a_decision_tests_its_input_flow_and_passes_its_token() {
    let source = main(&filter());
    assert_eq!(outputs(&source, json!({ "x": 8, "least": 5 })).await, json!({ "kept": 8 }));
    assert_eq!(outputs(&source, json!({ "x": 2, "least": 5 })).await, json!({}));
}

#[test]
fn a_structured_node_ends_as_a_whole_unless_it_is_a_mere_border() {
    let steps = |class, flows: &str| {
        let frame = element("structuredNode", class, "Box", "", &actions("b c"));
        let source = main(&[actions("a d"), frame, controls(flows)]);
        advm_on("run", source, &["--dry-run", "--json"]).actions().join(" ")
    };
    assert_eq!(steps("StructuredActivityNode", "a>Box>d c>b"), "a Box c b d");
    assert_eq!(steps("SequenceNode", "a>Box>d"), "a Box b c d");
    assert_eq!(steps("StructuredActivityNode", "a>c>b>d"), "a c b d");
    assert_eq!(steps("StructuredActivityNode", "a>c>b Box>d"), "a Box c b d");
}

#[test]
fn a_store_is_read_by_actions_and_filled_by_an_input_if_by_nothing_else() {
    let store = node("DataStoreNode", "db");
    assert_eq!(
        edges(&main(&[actions("a b"), store.clone(), objects("a>db>b")])),
        "a.db -> db; db -> b.db"
    );
    assert_eq!(edges(&main(&[actions("b"), store, objects("db>b")])), "db -> db_2; db_2 -> b.db");
}

#[tokio::test]
async fn a_value_pin_has_its_value_in_every_execution() {
    let five = format!(
        r#"<argument xmi:type="uml:ValuePin" xmi:id="add.y">{}</argument>"#,
        literal("value", "Integer", Some("5"))
    );
    let add = operator("add", "plus").replace(&pin("argument", "add.y", ""), &five);
    let many = parameter("sums", "out", &literal("upperValue", "UnlimitedNatural", Some("*")));
    let source = main(&[
        number("one", 1),
        number("two", 2),
        add,
        many,
        objects("one.out>add.x two.out>add.x add.out>@sums"),
    ]);
    assert_eq!(outputs(&source, json!({})).await, json!({ "sums": [6, 7] }));
}
