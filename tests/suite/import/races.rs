//! Branches that each begin by waiting for an event race each other.

use advm_runtime::{Engine, Values};
use serde_json::json;

use super::{assert_warns, diagram, edges, entry, uml::*};
use crate::support::*;

/// Sends each signal once its accept action waits, and returns the tasks of the completed run.
async fn work_done(source: &str, signals: &[&str]) -> String {
    let names = ["file", "shred", "tell", "remind", "close"];
    let done = |_: Values| async { Ok(()) };
    let engine = names.iter().fold(Engine::builder(), |engine, name| engine.handler(*name, done));
    let bench = Bench::new(engine, source).await;
    let instance = bench.start(json!({})).await;
    for signal in signals {
        bench.until_started(signal).await;
        instance.signal(signal, json!(null)).await.unwrap();
    }
    completed(&patiently(instance.wait()).await.unwrap());
    bench.trace().split(' ').filter(|it| names.contains(it)).collect::<Vec<_>>().join(" ")
}

fn accepts(names: &str) -> String {
    names.split(' ').map(|name| node("AcceptEventAction", name)).collect()
}

#[tokio::test]
async fn one_signal_completes_a_split_of_accepts() {
    for branches in [
        ":Signed< / :file; / split again / :Withdrawn< / :shred;",
        ":Signed; <<input>> / :file; / split again / |Desk| / :Withdrawn; <<acceptEvent>> / :shred;",
        "-> good; / :Signed< / :file; / split again / :Withdrawn< / :shred;",
        ":Signed< / :file; / split again / :Withdrawn< / :shred; / split again / :9 days; <<timeEvent>>",
    ] {
        let source = diagram(&format!("start / split / {branches} / end split / :close;"));
        assert_eq!(work_done(&source, &["Signed"]).await, "file close", "{branches}");
        assert_eq!(work_done(&source, &["Withdrawn"]).await, "shred close", "{branches}");
        assert_warns(&source, "read as a race");
    }
}

#[tokio::test]
async fn a_timer_can_win_and_a_branch_may_end_with_its_event() {
    let with = |time| {
        diagram(&format!(
            "start / split / :Signed< / detach / split again / :{time}; <<timeEvent>> / :remind; / end split"
        ))
    };
    assert_eq!(work_done(&with("5ms"), &[]).await, "remind");
    assert_eq!(work_done(&with("9 days"), &["Signed"]).await, "");
}

#[test]
fn a_fork_and_other_splits_still_wait_for_every_branch() {
    for lines in [
        "fork / :Signed< / fork again / :Paid< / end fork",
        "split / :Signed< / split again / :file; / end split",
        "split / :Signed< / split again / :Paid< / split again / end split",
        "split / :1s; <<timeEvent>> / split again / :2s; <<timeEvent>> / end split",
    ] {
        let source = diagram(&format!("start / {lines} / :close;"));
        assert_eq!(entry(&source, "join_before_close"), "join", "{lines}");
        assert!(!edges(&source).contains("interrupts"), "{lines}");
    }
}

#[tokio::test]
async fn a_decision_without_guards_before_accepts_is_a_race() {
    let with = |flows: &str| {
        main(&[
            node("InitialNode", "s") + &node("DecisionNode", "d") + &accepts("Signed Withdrawn"),
            actions("file shred close") + &controls("s>d>Signed>file>close d>Withdrawn") + flows,
        ])
    };
    let plain = with(&controls("Withdrawn>shred>close"));
    assert_eq!(work_done(&plain, &["Withdrawn"]).await, "shred close");

    let again = with(&controls("Withdrawn>shred>d"));
    assert_eq!(work_done(&again, &["Withdrawn", "Signed"]).await, "shred file close");

    let both = with(&(actions("tell") + &controls("Withdrawn>shred>close Withdrawn>tell")));
    let done = work_done(&both, &["Withdrawn"]).await;
    assert!(["shred tell close", "tell shred close"].contains(&&*done), "{done}");

    let onward = with(&controls("Withdrawn>Signed close>shred"));
    assert_eq!(work_done(&onward, &["Withdrawn", "Signed"]).await, "file close shred");
    assert_eq!(work_done(&onward, &["Signed"]).await, "file close shred");
}

#[test]
fn a_decision_with_answers_stays_a_choice() {
    let source = diagram("start / if (By card?) then / :Paid< / else / :Wired< / endif");
    assert_eq!(edges(&source), "start -> by_card; by_card -> Paid [yes]; by_card -> Wired [no]");
}

#[test]
fn a_split_with_a_label_on_each_branch_stays_a_choice() {
    let source =
        diagram("start / split / -> card; / :Paid< / split again / -> bank; / :Wired< / end split");
    assert_eq!(edges(&source), "start -> choice; choice -> Paid [card]; choice -> Wired [bank]");
}

#[test]
fn a_remark_on_an_edge_does_not_prevent_a_race() {
    let source = main(&[
        node("InitialNode", "s") + &node("DecisionNode", "d") + &accepts("Signed Withdrawn"),
        controls("s>d>Signed")
            + &control("d", "Withdrawn").replace("source", r#"xmi:id="e" source"#),
        r#"<ownedComment annotatedElement="e" body="Agreed with finance"/>"#.into(),
    ]);
    assert_warns(&source, "so this is read as a race");
}

#[tokio::test]
async fn decisions_between_the_same_events_share_a_region() {
    let source = main(&[
        node("InitialNode", "s") + &node("DecisionNode", "d") + &node("DecisionNode", "e"),
        accepts("Signed Withdrawn") + &actions("file shred"),
        controls("s>d>Signed>file d>Withdrawn>shred>e>Signed e>Withdrawn"),
    ]);
    assert_eq!(edges(&source).matches("interrupts").count(), 2);
    assert_eq!(work_done(&source, &["Withdrawn", "Signed"]).await, "shred file");
}

#[test]
fn an_event_takes_part_in_a_limited_number_of_races() {
    let race = |n| {
        node("DecisionNode", &format!("d{n}"))
            + &accepts(&format!("Other{n}"))
            + &controls(&format!("f>d{n}>Signed d{n}>Other{n}"))
    };
    let start = node("InitialNode", "s") + &node("ForkNode", "f") + &controls("s>f");
    let source = main(&[start, accepts("Signed"), (0..17).map(race).collect()]);
    assert_warns(&source, "is in 16 other races");
}
