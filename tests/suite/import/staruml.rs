//! StarUML projects.

use super::{assert_refused, assert_warns, edges, entry, staruml_sample::project};
use crate::support::*;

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
