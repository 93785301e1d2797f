//! A StarUML project that uses most of what the reader knows. It also seeds the fuzzers, which
//! compile this file without the rest of the suite.

use serde_json::{Value as Json, json};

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
