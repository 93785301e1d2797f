//! StarUML projects.

use serde_json::{Value as Json, json};

use super::{assert_refused, assert_warns, edges, entry};
use crate::support::*;

fn item(kind: &str, name: &str, mut fields: Json) -> Json {
    for (key, value) in
        [("_type", format!("UML{kind}")), ("_id", name.into()), ("name", name.into())]
    {
        fields[key] = value.into();
    }
    fields
}

fn edge(kind: &str, from: &str, to: &str, guard: &str) -> Json {
    let fields = json!({ "source": { "$ref": from }, "target": { "$ref": to }, "guard": guard });
    let mut edge = item(kind, &format!("{from}>{to}"), fields);
    edge["name"] = "".into();
    edge
}

fn view(model: &str, [left, top, width, height]: [u32; 4]) -> Json {
    json!({ "_type": "UMLView", "model": { "$ref": model }, "left": left, "top": top, "width": width, "height": height })
}

pub fn project() -> String {
    let plain = |kind, name| item(kind, name, json!({}));
    let connector = |id| json!({ "_type": "UMLActivityEdgeConnector", "_id": id, "name": "A" });
    let nodes = json!([
        plain("InitialNode", "InitialNode1"),
        plain("DecisionNode", "DecisionNode1"),
        plain("Action", "Deleted"),
        item("Action", "Greet", json!({ "subactivity": { "$ref": "Greeting" } })),
        item("Action", "Cancel", json!({ "kind": "acceptSignal" })),
        item("Action", "5 min", json!({ "kind": "timeEvent" })),
        plain("ActivityFinalNode", "End"),
        connector("out"),
        connector("in"),
    ]);
    let flows = [
        edge("ControlFlow", "InitialNode1", "Log in", ""),
        edge("ControlFlow", "Log in", "DecisionNode1", ""),
        edge("ControlFlow", "DecisionNode1", "5 min", "wrong"),
        edge("ControlFlow", "5 min", "Log in", ""),
        edge("ControlFlow", "DecisionNode1", "out", "[right]"),
        edge("ControlFlow", "in", "Greet", ""),
        edge("ControlFlow", "Greet", "End", ""),
        edge("ActivityInterrupt", "Cancel", "End", ""),
        edge("ControlFlow", "Log in", "Deleted", ""),
    ];
    let outside = ["InitialNode1", "DecisionNode1", "Log in", "5 min", "End", "out", "in"];
    let mut views: Vec<_> = outside.iter().map(|model| view(model, [500, 0, 10, 10])).collect();
    views.extend(["Greet", "Cancel"].map(|model| view(model, [20, 20, 10, 10])));
    views.extend([view("Server", [0, 0, 200, 200]), view("Session", [10, 10, 50, 50])]);
    views.extend(
        flows[..8]
            .iter()
            .map(|flow| json!({ "_type": "UMLView", "model": { "$ref": flow["_id"] } })),
    );
    let groups = json!([
        item("ActivityPartition", "User", json!({ "nodes": [plain("Action", "Log in")] })),
        plain("ActivityPartition", "Server"),
        plain("InterruptibleActivityRegion", "Session"),
    ]);
    let diagram = |name, views: &[Json]| {
        json!([item("ActivityDiagram", name, json!({ "ownedViews": views }))])
    };
    let activities = json!([
        item(
            "Activity",
            "Activity1",
            json!({ "nodes": nodes, "edges": flows, "groups": groups, "ownedElements": diagram("Sign in", &views) })
        ),
        item(
            "Activity",
            "Greeting",
            json!({ "nodes": [plain("Action", "Wave")], "ownedElements": diagram("ActivityDiagram1", &[view("Wave", [0; 4])]) })
        ),
    ]);
    format!("{:#}", json!({ "_type": "Project", "_id": "p", "ownedElements": activities }))
}

#[test]
fn what_has_a_view_is_read_with_its_lanes_regions_and_connectors() {
    let source = project();
    assert_eq!(
        edges(&source),
        "InitialNode1 -> before_log_in; before_log_in -> log_in; log_in -> DecisionNode1; \
         DecisionNode1 -> timer_5_min [wrong]; DecisionNode1 -> Greet [right]; timer_5_min -> before_log_in; \
         Greet -> End; { from: Cancel, to: End, interrupts: Session }"
    );
    for (name, node) in [
        ("log_in", "{ task: log_in, label: Log in, lane: User }"),
        ("DecisionNode1", r#"{ choice: "wrong or right?" }"#),
        ("timer_5_min", r#"{ wait: 5m, label: "5 min" }"#),
        ("Greet", "{ call: Greeting, lane: Server }"),
        ("Cancel", "{ accept: Cancel, lane: Server }"),
        ("Session", "[Greet, Cancel]"),
    ] {
        assert_eq!(entry(&source, name), node);
    }
    assert_eq!(model(&source).default_activity().unwrap().name(), "SignIn");
    assert_warns(&source, "the Action `Deleted` is on no diagram");
}

#[test]
fn a_damaged_project_is_reported_as_one_and_a_native_model_is_not_taken_for_one() {
    assert_refused(r#"{ "_type": "Project", "ownedElements": ["#, "syntax", "StarUML");
    let native = r#"{ "activities": { "Main": { "nodes": { "_type": "noop" } } } }"#;
    assert_eq!(entry(native, "_type"), "noop");
}
