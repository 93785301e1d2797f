//! StarUML projects.

#![no_main]

use advm_fuzz::{models, mutate::mutate_text, seeds, staruml_sample::project};
use advm_model::format::Format;
use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};
use serde_json::{Value as Json, json};

fuzz_target!(init: seeds::write_if_asked(projects), |file: &[u8]| -> Corpus {
    models::check_if(|format| matches!(format, Some(Format::StarUml)), file)
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate_text(data, size, max_size, seed)
});

const KINDS: [&str; 14] = [
    "Action",
    "InitialNode",
    "ActivityFinalNode",
    "FlowFinalNode",
    "DecisionNode",
    "MergeNode",
    "ForkNode",
    "JoinNode",
    "ObjectNode",
    "CentralBufferNode",
    "DataStoreNode",
    "ActivityParameterNode",
    "StructuredActivityNode",
    "ExpansionRegion",
];

fn projects() -> Vec<String> {
    let mut projects = KINDS.map(project_around).to_vec();
    projects.push(serde_json::from_str(&project()).unwrap());
    // With a line for each object in a list, the mutations of lines add and remove elements.
    projects.iter().map(|project| project.to_string().replace("},{", "},\n{")).collect()
}

/// A small project, in which a node of that kind stands between two actions with pins.
fn project_around(kind: &str) -> Json {
    let item =
        |kind: &str, id: &str| json!({ "_type": format!("UML{kind}"), "_id": id, "name": id });
    let mut nodes = [item("Action", "a"), item(kind, "b"), item("Action", "c")];
    nodes[0]["outputs"] = json!([item("OutputPin", "x")]);
    nodes[2]["inputs"] = json!([item("InputPin", "y")]);
    let flows = [("Control", "a", "b"), ("Control", "b", "c"), ("Object", "x", "y")];
    let mut activity = item("Activity", "Main");
    activity["nodes"] = json!(nodes);
    activity["edges"] = Json::from_iter(flows.map(|(kind, from, to)| {
        let mut edge = item(&format!("{kind}Flow"), &format!("{from}{to}"));
        edge["source"] = json!({ "$ref": from });
        edge["target"] = json!({ "$ref": to });
        edge["guard"] = json!("");
        edge
    }));
    json!({ "_type": "Project", "_id": "p", "ownedElements": [activity] })
}
