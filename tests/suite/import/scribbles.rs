//! Drawings of any nodes joined by any edges: the repairs must make a valid model of each.

use advm_runtime::{Model, Severity};
use fastrand::Rng;

use super::uml::*;
use crate::support::model;

const CLASSES: [&str; 20] = [
    "InitialNode",
    "ActivityFinalNode",
    "FlowFinalNode",
    "DecisionNode",
    "MergeNode",
    "ForkNode",
    "JoinNode",
    "Pin",
    "CentralBufferNode",
    "DataStoreNode",
    "ActivityParameterNode",
    "OpaqueAction",
    "OpaqueAction",
    "ValueSpecificationAction",
    "SendSignalAction",
    "AcceptEventAction",
    "StructuredActivityNode",
    "LoopNode",
    "SequenceNode",
    "CallBehaviorAction",
];
const FIRST_ACTION: usize = 11;

fn scribble(rng: &mut Rng) -> String {
    let count = rng.usize(2..8);
    let (mut parts, mut sources, mut targets) = (Vec::new(), Vec::new(), Vec::new());
    for index in 0..count {
        let (class, id) = (rng.usize(..CLASSES.len()), format!("n{index}"));
        let mut body = String::new();
        for tag in ["argument", "result", "argument", "result"]
            .into_iter()
            .filter(|_| class >= FIRST_ACTION)
        {
            if rng.u8(..3) == 0 {
                let name = format!("{id}{tag}{}", body.len());
                body += &pin(tag, &name, "");
                if tag == "result" { &mut sources } else { &mut targets }.push(name);
            }
        }
        if class >= FIRST_ACTION && rng.u8(..6) == 0 {
            body += &format!(r#"<handler handlerBody="n{}"/>"#, rng.usize(..count));
        }
        let attribute = match rng.u8(..8) {
            0 | 1 if index > 0 => format!(r#"inStructuredNode="n{}""#, rng.usize(..index)),
            2 | 3 => r#"inInterruptibleRegion="r""#.to_owned(),
            4 => format!(r#"decisionInputFlow="e{}" behavior="Main""#, rng.usize(..count)),
            _ => String::new(),
        };
        parts.push(element("node", CLASSES[class], &id, &attribute, &body));
        sources.push(id.clone());
        targets.push(id);
    }
    parts.push(element("group", "InterruptibleActivityRegion", "r", "", ""));
    for index in 0..rng.usize(1..2 * count) {
        let guard = match rng.u8(..10) {
            0 => prose("else"),
            1 => prose("ready"),
            2 => literal("guard", "Boolean", rng.bool().then_some("true")),
            _ => String::new(),
        };
        let [from, to] = [&sources, &targets].map(|ends| &ends[rng.usize(..ends.len())]);
        let interrupts = if rng.u8(..8) == 0 { r#"interrupts="r""# } else { "" };
        let edge = flow(if rng.bool() { "Control" } else { "Object" }, from, to, &guard);
        parts.push(edge.replacen(
            "source",
            &format!(r#"xmi:id="e{index}" {interrupts} source"#),
            1,
        ));
    }
    main(&parts)
}

/// Whether the fault is the drawing's, and not the repairs'.
fn is_its_own(message: &str) -> bool {
    ["a cycle runs through control nodes alone", "it calls `"].iter().any(|it| message.contains(it))
}

#[test]
fn any_drawing_is_repaired_unless_it_has_a_cycle_of_control_nodes() {
    let count = std::env::var("ADVM_SCRIBBLES").map_or(800, |count| count.parse().unwrap());
    for seed in 0..count {
        let source = scribble(&mut Rng::with_seed(seed));
        let loaded = Model::parse("scribble", &source);
        let diagnostics = loaded.as_ref().map_or_else(|error| error.diagnostics(), Model::warnings);
        let mut faults = diagnostics
            .iter()
            .filter(|it| it.severity == Severity::Error || it.code == "refused_activity");
        assert!(faults.all(|fault| is_its_own(&fault.message)), "{source}\n{diagnostics:#?}");
    }
}

/// Longer runs of the test above found these.
#[test]
fn edges_that_contradict_their_nodes_are_repaired() {
    let numbered = |id: &str, edge: String| edge.replacen("source", &format!("{id} source"), 1);
    let interrupting = |from, to| numbered(r#"interrupts="r""#, control(from, to));
    let region = element("group", "InterruptibleActivityRegion", "r", "", "");
    let with_input = |class| {
        element("node", class, "x", r#"decisionInputFlow="e""#, "")
            + &numbered(r#"xmi:id="e""#, control("a", "x"))
    };
    for (parts, expected) in [
        (region + &interrupting("a", "b") + &interrupting("b", "a"), "interrupts: r"),
        (with_input("FlowFinalNode") + &object("b", "x"), "b -> x"),
        (with_input("DecisionNode") + &object("x", "x"), "pair.value"),
        (
            node("DataStoreNode", "db")
                + &node("AcceptEventAction", "x")
                + &object("a", "db")
                + &object("db", "x"),
            "db -> x.db",
        ),
    ] {
        let yaml = model(&main(&[actions("a b"), parts])).to_yaml();
        assert_eq!(yaml.matches(expected).count(), 1, "{yaml}");
    }
}
