//! Different work gets different tasks, and the same work one task.

use serde_json::json;

use super::{assert_warns, diagram, entry, tasks, uml::*};
use crate::support::*;

/// One diagram for each list of steps.
fn diagrams(steps: &[&str]) -> String {
    steps.iter().map(|steps| diagram(&format!("start / {steps} / stop"))).collect()
}

#[test]
fn titles_with_one_identifier_get_different_tasks_in_different_activities() {
    let long = "Send the signed form to the head office of";
    let unspaced = "請".repeat(40);
    for (first, second, name) in [
        ("Stock + 1", "Stock - 1", "stock_1"),
        ("!", "?", "action"),
        ("Rate 👍", "Rate 👎", "rate"),
        ("✅", "❌", "action"),
        ("Mark <&check>", "Mark <&x>", "Mark"),
        ("Build C#", "Build C++", "build_c"),
        (&format!("{long} A"), &format!("{long} B"), "send_the_signed_form_to_the_head_office"),
        (&format!("{unspaced}一!"), &format!("{unspaced}二!"), &unspaced),
    ] {
        let [first, second] = [first, second].map(|title| format!(":{title};"));
        let numbered = format!("{name}_2");
        let source = diagrams(&[&first, &second, &first, &second]);
        assert_eq!(tasks(&source), [name, &numbered, name, &numbered]);
        assert_warns(&source, &format!("so its task is `{numbered}`"));
        assert_eq!(tasks(&diagrams(&[&second, &first])), [&numbered, name], "in any order");
    }
}

#[test]
fn only_a_name_that_different_work_would_share_changes() {
    for (steps, expected) in [
        (&[":a - 1; / :a + 1;"][..], "a_1 a_1_2"),
        (&[":a - 1; / :a + 1;", ":a + 1;"], "a_1 a_1_2 a_1_2"),
        (&[":a - 1; / :a + 1;", ":a + 1; / :a - 1;"], "a_1_2 a_1 a_1 a_1_2"),
        (&[":a + 1; / :a 1 2;", ":a - 1;"], "a_1 a_1_2 a_1_3"),
        (&[":a + 1;", ":a_1;"], "a_1_2 a_1"),
        (&["|Shop| / :Ship it; / |Depot| / :Ship it;", ":Ship\\n it;"], "ship_it ship_it ship_it"),
    ] {
        assert_eq!(tasks(&diagrams(steps)).join(" "), expected, "{steps:?}");
    }
    assert!(model(&diagrams(&[":Ship it;", ":Ship it;"])).warnings().is_empty());
}

#[test]
fn the_same_work_in_another_spelling_keeps_its_task() {
    let source = diagrams(&[":Ship it;", ":Ship It;", ":Ship it.;", ":Ship-it;", ":ship_it;"]);
    assert_eq!(tasks(&source), ["ship_it"; 5]);
    assert!(model(&source).warnings().is_empty());

    let beside_call = main(&[
        element("ownedBehavior", "OpaqueBehavior", "ship_order", "", ""),
        titled("OpaqueAction", "a", "Ship order", ""),
        titled("CallBehaviorAction", "b", "Ship order", r#"behavior="ship_order""#),
        controls("a>b"),
    ]);
    assert_eq!(tasks(&beside_call), ["ship_order"; 2]);

    let signals = model(&diagrams(&[":Order-paid<", ":Order paid<"])).to_yaml();
    assert_eq!(signals.matches("accept: order_paid,").count(), 2, "{signals}");
}

#[test]
fn classes_of_one_name_in_different_packages_are_different_work() {
    let package = |name: &str| {
        format!(
            r#"<packagedElement xmi:type="uml:Package" name="{name}"><packagedElement xmi:type="uml:Class" name="Service">
<ownedOperation xmi:id="{name}" name="cancel"/></packagedElement></packagedElement>"#
        )
    };
    let calls = [("a", "shipping"), ("b", "billing")]
        .map(|(id, name)| titled("CallOperationAction", id, "", &format!(r#"operation="{name}""#)));
    let packages = package("billing") + &package("shipping") + "</uml:Model>";
    let source = main(&[calls.concat(), controls("a>b")]).replace("</uml:Model>", &packages);
    assert_eq!(tasks(&source), ["shipping::Service::cancel", "cancel"]);
}

#[test]
fn actions_without_a_title_are_named_after_their_stereotype_or_activity() {
    let with = |title: &str, applied: &str| {
        let [one, other] = ["a", "b"].map(|id| [titled("CallBehaviorAction", id, title, "")]);
        exported_by("any", &uml(&[("Sell", &one), ("Deliver", &other)]), applied)
    };
    let charge = |id: &str| format!(r#"<Shop:Charge base_Action="{id}"/>"#);
    assert_eq!(tasks(&with("", "")), ["Sell_action", "Deliver_action"]);
    assert_eq!(tasks(&with("", &charge("a"))), ["Charge", "Deliver_action"]);
    assert_eq!(tasks(&with("", &(charge("a") + &charge("b")))), ["Sell_Charge", "Deliver_Charge"]);
    assert_eq!(tasks(&with("Action1", "")), ["Sell_Action1", "Deliver_Action1"]);
    assert_eq!(tasks(&with("Action 1", "")), ["action_1", "action_1"]);

    let alone = main(&[titled("OpaqueAction", "a", "", "")]);
    assert_eq!(tasks(&alone), ["action"]);
    assert_warns(&alone, "gets the task `action`, which other models may use");
}

#[test]
fn an_action_in_a_structured_node_is_not_the_one_outside() {
    let inside = titled("OpaqueAction", "b", "", "");
    let source = main(&[
        titled("OpaqueAction", "a", "", ""),
        element("structuredNode", "StructuredActivityNode", "Box", "", &inside),
    ]);
    assert_eq!(tasks(&source), ["Main_action", "Main_Box_action"]);
}

#[test]
fn staruml_tells_default_and_overlong_titles_apart() {
    let with = |titles: [&str; 2]| {
        let activities =
            [("A", titles[0], "Charge"), ("B", titles[1], "")].map(|(name, title, stereotype)| {
                let action =
                    json!({ "_type": "UMLAction", "name": title, "stereotype": stereotype });
                json!({ "_type": "UMLActivity", "name": name, "nodes": [action] })
            });
        tasks(&json!({ "_type": "Project", "ownedElements": activities }).to_string())
    };
    assert_eq!(with(["Action1", "Action1"]), ["Charge", "B_Action1"]);
    assert_eq!(with(["Pack", "Pack"]), ["Pack", "Pack"]);
    let [one, other] = ["a", "b"].map(|end| "go ".repeat(400) + end);
    assert_eq!(with([&one, &other]), ["Charge", "B_go_go_go_go_go_go_go_go"]);
}

#[test]
fn members_of_different_classes_are_different_work() {
    let class = |name: &str| {
        let members = format!(
            r#"<ownedOperation xmi:id="{name}.close" name="close"/><ownedAttribute xmi:id="{name}.id" name="id"/>"#
        );
        element("nestedClassifier", "Class", name, "", &members)
    };
    let with = |kind: &str, property: &str, member: &str| {
        let steps = [("a", "Ticket"), ("b", "Account"), ("c", "Ticket")]
            .map(|(id, class)| titled(kind, id, "", &format!(r#"{property}="{class}.{member}""#)));
        tasks(&main(&[class("Account"), class("Ticket"), steps.concat(), controls("a>b>c")]))
    };
    assert_eq!(
        with("CallOperationAction", "operation", "close"),
        ["Ticket::close", "close", "Ticket::close"]
    );
    assert_eq!(
        with("ReadStructuralFeatureAction", "structuralFeature", "id"),
        ["readstructuralfeature_id_2", "readstructuralfeature_id", "readstructuralfeature_id_2"]
    );
}

#[test]
fn a_behavior_does_not_take_the_task_of_a_choice() {
    let source = main(&[
        element("ownedBehavior", "OpaqueBehavior", "Main.ok", "", ""),
        node("DecisionNode", "ok") + &actions("b") + &controls("ok>a ok>b"),
        titled("CallBehaviorAction", "a", "a", r#"behavior="Main.ok""#),
    ]);
    assert_eq!(entry(&source, "a"), r#"{ task: "Main::Main.ok" }"#);
}

#[test]
fn one_title_over_different_code_is_a_warning() {
    let step = |id, code| titled("OpaqueAction", id, "Count", &format!(r#"body="{code}""#));
    let source = main(&[step("a", "n += 1"), step("b", "n -= 1")]);
    assert_eq!(tasks(&source), ["Count", "Count"]);
    assert_warns(&source, "shares the task `Count` with a step that does something else");
}

#[test]
fn different_events_get_different_signals() {
    let with = |steps| diagrams(&[steps]);
    let levels = with(":Level +1< / :Level -1< / :Level -1>");
    let signals = ["level_1", "level_1_2", "level_1_3"].map(|node| entry(&levels, node));
    assert_eq!(
        signals.map(|node| node.split(',').next().unwrap().to_owned()),
        ["{ accept: level_1", "{ accept: level_1_2", "{ send: level_1_2"]
    );
    assert_warns(&levels, "so its signal is `level_1_2`");
    let reworded = with(":Order paid< / :order Paid.< / :Order (paid)>");
    assert_eq!(model(&reworded).to_yaml().matches(": order_paid,").count(), 3);
}
