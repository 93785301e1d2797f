//! UML's events, regions, handlers, stores and structured nodes, run as ours.

use advm_runtime::{Engine, TaskError, Values};
use serde_json::{Value as Json, json};

use super::{assert_warns, edges, entry, uml::*, uml_samples::*};
use crate::support::*;

/// Also after conversion.
pub(super) async fn outputs(source: &str, inputs: Json) -> Json {
    let outputs = completed(&run(source, inputs.clone()).await.0);
    assert_eq!(completed(&run(&model(source).to_yaml(), inputs).await.0), outputs);
    outputs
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
