//! Drawings that are easily read as something else.

use advm_runtime::{Engine, TaskError, Values};
use serde_json::{Value as Json, json};

use super::{
    assert_refused, assert_warns,
    constructs::outputs,
    edges, entry,
    uml::*,
    uml_samples::{accept, objects, time_event},
};
use crate::support::*;

#[test]
fn else_out_of_an_action_needs_a_decision() {
    let native = main_activity("", "c: noop, a: noop, b: noop", "c -> a [true]; c -> b [else]");
    assert_refused(native, "bad_edge", "`else` would always hold");
    let otherwise = flow("Control", "c", "b", &prose("else"));
    let source = main(&[actions("c a b"), control("c", "a"), otherwise]);
    assert_eq!(edges(&source), "c -> after_c; after_c -> a [a]; after_c -> b [else]");
}

#[tokio::test]
async fn a_signals_fields_go_by_its_attributes_whichever_pins_are_connected() {
    let with = |flows: &str| {
        let inherited = r#"<ownedAttribute name="to"/><generalization general="Base"/>"#;
        let pins = |tag, one, other| pin(tag, one, "") + &pin(tag, other, "");
        main(&[
            element("signal", "Signal", "Base", "", r#"<ownedAttribute name="sum"/>"#),
            element("signal", "Signal", "Paid", "", inherited),
            element("event", "SignalEvent", "paid", r#"signal="Paid""#, ""),
            element(
                "node",
                "SendSignalAction",
                "pay",
                r#"signal="Paid""#,
                &pins("argument", "a1", "a2"),
            ),
            accept("hear", "paid", &pins("result", "r1", "r2")),
            number("one", 1) + &number("twenty", 20) + &parameter("o", "out", ""),
            objects(flows),
        ])
    };
    for (flows, value) in [
        ("one.out>a1 twenty.out>a2 r2>@o", json!(20)),
        ("one.out>a1 twenty.out>a2 r1>@o", json!(1)),
        ("twenty.out>a2 r2>@o", json!(20)),
        ("twenty.out>a2 r1>@o", Json::Null),
    ] {
        assert_eq!(outputs(&with(flows), json!({})).await, json!({ "o": value }), "{flows}");
    }
    assert!(model(&with("r2>@o")).to_yaml().contains("signal['sum']"));
}

fn interrupted(inside: &str, outside: &str, members: &str) -> String {
    main(&[
        node("InitialNode", "start") + &actions("after escalate") + outside,
        element("structuredNode", "StructuredActivityNode", "Box", "", &(actions("work") + inside)),
        time_event("soon", "10ms") + &controls("start>Box>after"),
        element("group", "InterruptibleActivityRegion", "R", &format!(r#"node="{members}""#), ""),
        control("late", "escalate").replace("source", r#"interrupts="R" source"#),
    ])
}

#[tokio::test]
async fn a_timer_interrupts_work_across_the_border_of_a_structured_node() {
    let late = accept("late", "soon", "");
    for (source, goes_on) in [
        (interrupted(&late, "", "Box"), false),
        (interrupted("", &late, "work late"), false),
        (interrupted(&late, "", "work late"), true),
    ] {
        let done = |_: Values| async { Ok(()) };
        let endless = |_: Values| std::future::pending::<Result<(), TaskError>>();
        let engine = Engine::builder().handler("work", endless).handler("escalate", done);
        let bench = Bench::new(engine.handler("after", done), &source).await;
        completed(&bench.run(json!({})).await);
        let trace = bench.trace();
        assert!(trace.contains("escalate") && trace.contains("after") == goes_on, "{trace}");
    }
    let partly = interrupted(&actions("more"), &late, "work late");
    assert_warns(&partly, "`Box` lies partly in a region");
    assert_warns(&interrupted(&actions("late"), "", "Box"), "interrupting edge cancels nothing");
}

#[test]
fn a_signal_does_not_cross_the_border_of_a_structured_node() {
    let send = element("node", "SendSignalAction", "tell", r#"signal="Go""#, "");
    let hear = accept("hear", "go", "");
    let with = |inside: &str, outside: &str| {
        main(&[
            element("signal", "Signal", "Go", "", "") + outside,
            element("event", "SignalEvent", "go", r#"signal="Go""#, ""),
            element("structuredNode", "StructuredActivityNode", "Box", "", inside),
        ])
    };
    for source in [with(&send, &hear), with(&hear, &send)] {
        assert_refused(source, "unsupported", "`tell` signals the accept action `hear` across");
    }
    assert_warns(&with(&hear, ""), "`hear` lies in a structured node");
}

#[test]
fn only_one_word_is_compared_with_a_string() {
    for (text, guard) in
        [("valid", r#"token == "valid""#), ("[valid]", "[valid]"), ("length > 3", "[length > 3]")]
    {
        let source = main(&[
            parameter("x", "in", STRING) + &node("DecisionNode", "d") + &actions("a b"),
            object("@x", "d") + &flow("Object", "d", "b", &prose("else")),
            flow("Object", "d", "a", &literal("guard", "String", Some(text))),
        ]);
        assert!(edges(&source).contains(guard), "{}", edges(&source));
        assert_eq!(entry(&source, "d").contains("choice"), text != "valid");
    }
}

#[test]
fn a_time_of_day_is_no_delay() {
    let with = |time, relative: &str| {
        let attribute = format!(r#"isRelative="{relative}" name"#);
        main(&[time_event("e", time).replacen("name", &attribute, 1), accept("t", "e", "")])
    };
    assert_eq!(entry(&with("17:00:00", "true"), "t"), "{ wait: 17h }");
    assert_eq!(entry(&with("17:00:00", "false"), "t"), "{ accept: signal_17_00_00 }");
    assert_warns(&with("5 min", "false"), "absolute time `5 min`");
    assert_warns(&plantuml(":17:00:00; <<timeEvent>>"), "`17:00:00` is neither a length");
}

#[tokio::test]
async fn a_store_passes_each_value_on_once() {
    let many = parameter("o", "out", &literal("upperValue", "UnlimitedNatural", Some("*")));
    let filled = number("one", 1) + &number("two", 2) + &node("DataStoreNode", "db");
    let with = |reader, flow| {
        main(&[filled.clone(), reader, objects("one.out>db two.out>db"), objects(flow)])
    };
    assert_eq!(outputs(&with(many, "db>@o"), json!({})).await, json!({ "o": [1, 2] }));
    assert_warns(&with(actions("a"), "db>a"), "`db` keeps only its last value");
}

fn staruml(mut action: Json, names: [&str; 2]) -> String {
    let node = |kind: &str, id: &str| json!({ "_type": kind, "_id": id, "name": id });
    let edge = |from: &str, to: &str, name: &str| json!({ "_type": "UMLControlFlow", "name": name, "source": { "$ref": from }, "target": { "$ref": to } });
    (action["_type"], action["_id"], action["name"]) = ("UMLAction".into(), "a".into(), "a".into());
    let activity = json!({
        "_type": "UMLActivity", "_id": "Main", "name": "Main",
        "nodes": [action, node("UMLDecisionNode", "d"), node("UMLAction", "b"), node("UMLAction", "c")],
        "edges": [edge("a", "d", ""), edge("d", "b", names[0]), edge("d", "c", names[1])],
    });
    json!({ "_type": "Project", "_id": "p", "ownedElements": [activity, node("UMLSignal", "Paid")] }).to_string()
}

#[test]
fn a_trigger_says_what_an_accept_action_waits_for_and_is_reported_elsewhere() {
    let triggers = json!([{ "_type": "UMLEvent", "_id": "t", "name": "t", "targetSignal": { "$ref": "Paid" } }]);
    let accepts = staruml(json!({ "kind": "acceptSignal", "triggers": triggers }), ["", ""]);
    assert_eq!(entry(&accepts, "a"), "{ accept: Paid }");
    let conditions = json!([{ "_type": "UMLConstraint", "_id": "x", "name": "in stock" }]);
    let plain =
        staruml(json!({ "triggers": triggers, "localPreconditions": conditions }), ["", ""]);
    assert_warns(&plain, "the triggers of the Action `a` are left out");
    assert_warns(&plain, "the localPreconditions of the Action `a` are left out");
}

#[test]
fn an_edges_name_needs_no_letters_to_be_an_answer() {
    let named = |names| edges(&staruml(json!({}), names));
    assert!(named(["< 100", ">= 100"]).contains("d -> b [< 100]"));
    assert!(named(["1-5", "6+"]).contains("d -> c [6+]"));
    assert_eq!(named(["1", "2."]), "a -> d; d -> b [b]; d -> c [c]");
}

fn plantuml(lines: &str) -> String {
    format!("@startuml\nstart\n{lines}\nstop\n@enduml\n")
}

#[test]
fn tables_and_comparisons_stay_in_their_labels() {
    for (label, kept) in [
        ("Table\n| 1 | 2 |\n| 3 | 4 |", "| 3 | 4 |"),
        ("Table\n|= a |= b |\n| 1 | 2 |\ndone", "done"),
        ("<b>Table</b>\n| 1 | 2 |", "| 1 | 2 |"),
        ("if a<b and c>d", "if a<b and c>d"),
        ("if a<$5 or c>d", "if a<$5 or c>d"),
    ] {
        let source = plantuml(&format!(":{label};\n:Next;"));
        let yaml = model(&source).to_yaml();
        assert!(yaml.contains(kept) && !yaml.contains("lane"), "{yaml}");
        assert_eq!((edges(&source).matches("->").count(), model(&source).warnings().len()), (3, 0));
    }
}

#[test]
fn the_preprocessor_counts_or_says_that_it_cannot() {
    let test = "!if $n == 2\n:A;\n!else\n:B;\n!endif";
    for lines in [
        format!("!$n = 1\n!$n = $n + 1\n{test}"),
        format!("!$m = 3\n!$n = 10 - $m * 2 - 4 / 2\n{test}"),
        format!("!procedure $p($n)\n{test}\n!endprocedure\n!$m = 1\n$p($m + 1)"),
        format!("!procedure $p($k)\n!$n = $k + 1\n!endprocedure\n$p(1)\n{test}"),
    ] {
        assert!(edges(&plantuml(&lines)).starts_with("start -> A"), "{lines}");
    }
    assert_warns(&plantuml(&format!("!$n = (1 + 1) * 1\n{test}")), "can't be evaluated");
    let doubling = "!$a = \"ab\"\n".to_owned() + &"!$a = $a + $a\n".repeat(60);
    assert_refused(plantuml(&doubling), "too_large", "macros expand");
}
