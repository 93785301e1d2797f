//! Eclipse UML2 files, on small ones written for each habit.

use advm_runtime::Model;
use serde_json::json;

use super::{uml::*, uml_samples::calculator};
use crate::support::*;

/// The lines of the converted model, and the codes of the warnings.
fn converted(parts: &[String]) -> (Vec<String>, Vec<&'static str>) {
    let model = model(&uml(&[("Main", parts)]));
    let lines = model.to_yaml().lines().skip(2).map(|line| line.trim().to_owned()).collect();
    (lines, model.warnings().iter().map(|warning| warning.code).collect())
}

#[test]
fn literals_calls_and_parameters_run_under_their_own_names() {
    let source = calculator();
    assert_eq!(model(&source).warnings(), []);
    for source in [source.clone(), model(&source).to_yaml()] {
        let outputs = |input: &str| {
            advm_on("run", &source, &["--activity", "Main Activity", "--input", input]).json()
        };
        assert_eq!(outputs(r#"{"test value": 0}"#), json!({ "Copier.zero": 0, "other": [] }));
        assert_eq!(outputs(r#"{"test value": 1}"#), json!({ "other": ["a & \"b\""] }));
    }
}

#[test]
fn swapped_controls_and_prose_guards_become_a_choice_and_a_merge() {
    let (lines, warnings) = converted(&[
        node("InitialNode", "start"),
        node("MergeNode", "OK?"),
        node("OpaqueAction", "Fill Order"),
        node("DecisionNode", "either"),
        node("ActivityFinalNode", "done"),
        element("group", "ActivityPartition", "Warehouse", r#"node="Fill Order""#, ""),
        flow("Control", "start", "OK?", ""),
        flow("Control", "OK?", "Fill Order", &literal("guard", "Boolean", Some("true"))),
        flow("Control", "OK?", "either", &prose("[too\n small]")),
        flow("Control", "Fill Order", "either", ""),
        flow("Control", "either", "done", ""),
    ]);
    let expected = [
        "nodes:",
        "start: initial",
        r#"ok: { choice: "OK?", label: "OK?" }"#,
        "fill_order: { task: fill_order, label: Fill Order, lane: Warehouse }",
        "either: merge",
        "done: final",
        "edges:",
        "- start -> ok",
        "- ok -> fill_order [Fill Order]",
        "- ok -> either [too small]",
        "- fill_order -> either",
        "- either -> done",
    ];
    assert_eq!((lines, warnings), (expected.map(String::from).into(), vec!["guessed"; 3]));
}

#[test]
fn each_repair_gives_these_edges_and_a_warning() {
    let actions = ["a", "b", "c", "d"].map(|id| node("OpaqueAction", id));
    let cases = [
        (vec![node("Pin", "Bill"), object("a", "Bill"), object("Bill", "b")], "a.Bill -> b.Bill"),
        (
            vec![node("ActivityParameterNode", "An order"), object("An order", "a")],
            "an_order -> a.an_order",
        ),
        (
            vec![
                node("ForkNode", "x"),
                control("a", "x"),
                control("b", "x"),
                control("x", "c"),
                control("x", "d"),
            ],
            "a -> x; b -> x; x -> fork_after_x; fork_after_x -> c; fork_after_x -> d",
        ),
        (
            vec![node("InitialNode", "s"), control("s", "a"), control("s", "b")],
            "s -> fork_after_s; fork_after_s -> a; fork_after_s -> b",
        ),
        (
            vec![
                flow("Control", "a", "b", &prose("ok")),
                flow("Control", "a", "c", &prose("else")),
            ],
            "a -> after_a; after_a -> b [ok]; after_a -> c [else]",
        ),
        (
            vec![flow("Control", "a", "b", &prose("urgent"))],
            "a -> urgent; urgent -> b [yes]; urgent -> end_after_urgent [no]",
        ),
        (
            vec![
                flow("Control", "a", "b", &prose("ok")),
                flow("Control", "a", "c", &prose("else")),
                control("a", "d"),
            ],
            "a -> d; a -> after_a; after_a -> b [ok]; after_a -> c [else]",
        ),
        (
            vec![
                node("ForkNode", "f"),
                control("a", "f"),
                flow("Control", "f", "b", &prose("ok")),
                flow("Control", "f", "c", &prose("else")),
            ],
            "a -> f; f -> after_f; after_f -> b [ok]; after_f -> c [else]",
        ),
        (
            vec![
                parameter("n", "in", INTEGER),
                node("DecisionNode", "x"),
                object("@n", "x"),
                flow("Control", "x", "a", &literal("guard", "Boolean", Some("true"))),
                flow("Control", "x", "b", &prose("else")),
            ],
            "n -> x; x -> a [a]; x -> b [else]",
        ),
        (
            vec![
                element(
                    "node",
                    "OpaqueAction",
                    "e",
                    "",
                    &pin("inputValue", "p", &literal("lowerValue", "Integer", None)),
                ),
                control("a", "p"),
            ],
            "a -> e.p",
        ),
        (vec![control("a", "b"), control("a", "nowhere")], "a -> b"),
        (vec![controls("a>b a>b")], "a -> b"),
        (
            vec![
                control("a", "b").replace("ControlFlow7", "valid"),
                control("a", "c").replace("ControlFlow7", "void"),
            ],
            "a -> b; a -> c",
        ),
        (
            vec![
                node("DecisionNode", "x"),
                control("a", "x"),
                flow("Control", "x", "b", r#"<guard xmi:type="uml:LiteralString" name="paid"/>"#),
                flow("Control", "x", "c", ""),
            ],
            "a -> x; x -> b [paid]; x -> c [c]",
        ),
        (
            vec![
                node("DecisionNode", "x"),
                control("a", "x"),
                flow("Control", "x", "b", &literal("guard", "Boolean", None)),
                flow("Control", "x", "c", &literal("guard", "Boolean", None)),
            ],
            "a -> x; x -> b [b]; x -> c [c]",
        ),
        (vec![node("ForkNode", "f"), controls("a>f>f>b")], "a -> f; f -> b"),
        (vec![node("ForkNode", "f"), controls("f>a f>b")], "start -> f; f -> a; f -> b"),
        (vec![node("InitialNode", "s"), controls("a>s")], "a -> s"),
        (
            vec![
                node("InitialNode", "s"),
                controls("s>a"),
                flow("Control", "a", "s", &prose("again")),
                flow("Control", "a", "b", &prose("else")),
            ],
            "s -> before_a; before_a -> a; a -> after_a; after_a -> before_a [again]; after_a -> b [else]",
        ),
        (
            vec![
                control("a", "b").replace("ControlFlow7", "Yes"),
                control("a", "c").replace("ControlFlow7", "no"),
            ],
            "a -> after_a; after_a -> b [Yes]; after_a -> c [no]",
        ),
        (
            vec![
                node("CentralBufferNode", "q"),
                object("a", "q"),
                object("q", "b"),
                object("q", "c"),
            ],
            "a.q -> q; q -> after_q; after_q -> b.q [b]; after_q -> c.q [c]",
        ),
        (
            vec![
                element(
                    "node",
                    "JoinNode",
                    "j",
                    "",
                    &literal("joinSpec", "String", Some("a or b")),
                ),
                controls("a>j b>j j>c"),
            ],
            "a -> j; b -> j; j -> c",
        ),
    ];
    for (parts, expected) in cases {
        let (lines, warnings) = converted(&[&actions[..], &parts].concat());
        let edges: Vec<_> = lines.iter().filter_map(|line| line.strip_prefix("- ")).collect();
        assert_eq!(edges.join("; "), expected);
        assert!(
            !warnings.is_empty() && warnings.iter().all(|code| *code == "guessed"),
            "{expected}: {warnings:?}"
        );
    }
}

#[test]
fn a_type_that_would_conflict_is_left_out() {
    let action = element(
        "node",
        "OpaqueAction",
        "a",
        "",
        &(pin("inputValue", "x", STRING) + &pin("outputValue", "y", STRING)),
    );
    let (lines, warnings) = converted(&[
        parameter("n", "in", INTEGER),
        parameter("r", "out", STRING),
        action,
        flow("Object", "@n", "x", ""),
        flow("Object", "y", "@r", ""),
    ]);
    assert_eq!(
        lines[..6],
        [
            "inputs:",
            "n: int",
            "outputs:",
            "r: string",
            "nodes:",
            "a: { task: a, out: { y: string } }"
        ]
    );
    assert_eq!(warnings, ["loose_type"]);
}

#[test]
fn an_unsupported_activity_is_refused_by_name_and_blocks_only_its_callers() {
    let cycle = [node("MergeNode", "m") + &node("MergeNode", "n"), controls("m>n>m")];
    let source = uml(&[
        (
            "Makes objects",
            &[element(
                "node",
                "JoinNode",
                "new",
                "",
                &literal("joinSpec", "String", Some("a or b and c")),
            )],
        ),
        (
            "Caller",
            &[element("node", "CallBehaviorAction", "call", r#"behavior="Makes objects""#, "")],
        ),
        ("Cycle", &cycle),
        ("Fine", &[node("OpaqueAction", "step")]),
    ]);
    let fine = advm_on("run", &source, &["--activity", "Fine", "--dry-run", "--json"]);
    assert_eq!((fine.code, fine.actions(), fine.stderr.as_str()), (0, vec!["step".to_owned()], ""));
    for (flags, cause) in [
        (
            &["--dry-run"][..],
            "`Makes objects` can't run: the JoinNode `new` has a join specification",
        ),
        (&["--activity", "Caller"], "`Caller` can't run: it calls `MakesObjects`"),
        (&["--activity", "Cycle"], "`Cycle` can't run: a cycle runs through control nodes alone"),
    ] {
        let refused = advm_on("run", &source, flags);
        assert!(refused.code == 2 && refused.stderr.contains(cause), "{refused:?}");
    }
    let codes: Vec<_> =
        model(&source).warnings().iter().map(|warning| (warning.code, warning.line)).collect();
    assert_eq!(codes, [("refused_activity", 3), ("refused_activity", 6), ("refused_activity", 9)]);
}

#[test]
fn what_would_change_the_meaning_is_not_dropped_in_silence() {
    let code = "<language>Java</language><body>count++;</body>";
    for (part, code, cause) in [
        (
            flow("Object", "a", "b", &literal("weight", "Integer", Some("3"))),
            "left_out",
            "weight 3",
        ),
        (element("node", "OpaqueAction", "c", "", "<handler/>"), "left_out", "has no body"),
        (
            element("node", "OpaqueAction", "c", "", "<localPrecondition/>"),
            "left_out",
            "constraint",
        ),
        (
            element("group", "InterruptibleActivityRegion", "r", r#"node="a""#, ""),
            "left_out",
            "region `r`",
        ),
        (flow("Control", "a", "b", &literal("guard", "Boolean", None)), "never_starts", "is false"),
        (node("CreateObjectAction", "new"), "needs_worker", "CreateObjectAction `new`"),
        (element("node", "OpaqueAction", "c", "", code), "needs_worker", "Java code `count++;`"),
    ] {
        let model = model(&main(&[actions("a b"), part]));
        let [warning] = model.warnings() else { panic!("{cause}: {:?}", model.warnings()) };
        assert!(warning.code == code && warning.message.contains(cause), "{warning}");
    }
    let too_large = literal("value", "Integer", Some(&"9".repeat(30)));
    let both_ways = element("node", "OpaqueAction", "c", "", &pin("inputValue", "p", ""));
    for (source, cause) in [
        (main(&[element("node", "ValueSpecificationAction", "v", "", &too_large)]), "64 bits"),
        (
            main(&[actions("a b"), both_ways, object("a", "p"), object("p", "b")]),
            "both enter and leave",
        ),
        (main(&[actions("a b"), controls("//@node.0>//@node.1>//@node.0")]), "`xmi:id`"),
    ] {
        let error = Model::parse("test.uml", source).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn xml_that_holds_no_activity_or_reaches_outside_is_refused() {
    let entity = r#"<!DOCTYPE a [<!ENTITY e SYSTEM "other.xml">]><a>&e;</a>"#;
    let classes = r#"<uml:Model><packagedElement xmi:type="uml:Class"/></uml:Model>"#;
    for (source, cause) in [
        (entity.to_owned(), "the entity `&e;`"),
        (classes.into(), "it holds `Class`"),
        ("<a>".repeat(200), "ends inside `<a>`"),
        ("<a>".repeat(200_000), "nest more than 1000 deep"),
        (r#"<XMI xmi.version="1.1"/>"#.into(), "XMI 1.1, which holds UML 1"),
    ] {
        let error = Model::parse("test.uml", source).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
