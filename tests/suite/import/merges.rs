//! Which edges into an action are merged, what can't end, and names that outlast an export.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::json;

use super::{assert_warns, edges, uml::*};
use crate::support::*;

/// Capital letters are control nodes: `S`tart, `D`ecision, `F`ork, `J`oin, `M`erge and `E`nd.
fn parts(chains: &str) -> Vec<String> {
    let class = |name: &str| match &name[..1] {
        "S" => "InitialNode",
        "D" => "DecisionNode",
        "F" => "ForkNode",
        "J" => "JoinNode",
        "M" => "MergeNode",
        "E" => "ActivityFinalNode",
        _ => "OpaqueAction",
    };
    let names: BTreeSet<_> = chains.split([' ', '>']).collect();
    let nodes = names.into_iter().map(|name| node(class(name), name));
    nodes.chain(controls(chains).lines().map(String::from)).collect()
}

#[test]
fn only_edges_that_never_hold_tokens_together_are_merged() {
    for (chains, into_z) in [
        ("S>D>a>z D>b>z", "a -> before_z; b -> before_z; before_z -> z"),
        ("S>F>a>z F>b>z", "a -> z; b -> z"),
        ("a>z b>z", "a -> z; b -> z"),
        ("S>z>D>z D>E", "D -> before_z [z]; S -> before_z; before_z -> z"),
        // The loop's head is merged first, and its branch then runs beside the other.
        ("S>F>a>D>a D>b>z F>c>z", "b -> z; c -> z"),
        // After a join there is one token again.
        ("S>F>a>c F>b>c c>D>d>z D>e>z", "before_z -> z; d -> before_z; e -> before_z"),
        ("S>F>D>a>z D>b>z F>c>z", "a -> before_z; b -> before_z; before_z -> z; c -> z"),
        (
            "S>D>F>a>z F>b>z D>c>z",
            "a -> join_before_z; b -> join_before_z; before_z -> z; c -> before_z; join_before_z -> before_z",
        ),
        // The cycle has a token of its own, so its edge into `z` is no way back.
        ("S>F>a>z>D>M>b>z F>M D>E", "a -> z; b -> z"),
    ] {
        let all = edges(&main(&parts(chains)));
        let ends_near_z = |edge: &&str| edge.split(' ').nth(2).is_some_and(|to| to.ends_with('z'));
        let found: BTreeSet<_> = all.split("; ").filter(ends_near_z).collect();
        assert_eq!(Vec::from_iter(found).join("; "), into_z, "{chains}");
    }
}

#[test]
fn a_bar_that_a_loop_returns_to_merges_but_a_join_is_only_reported() {
    let bar = main(&parts("S>F>a>J F>b>J>D>F D>E"));
    assert!(edges(&bar).contains("S -> F; F -> fork_after_f"), "{}", edges(&bar));
    assert_warns(&bar, "never hold tokens together");
    assert_warns(
        &main(&parts("S>D>a>J D>b>J>E")),
        "`J` waits for all its edges, but they are alternatives",
    );
    assert_warns(&main(&parts("S>J>a>D>J D>E")), "no token can reach before it");
}

#[test]
fn an_endless_loop_is_named_unless_something_ends_it() {
    assert_warns(&main(&parts("S>a>b>c>b c>d")), "the action `b` lies on a loop");
    for chains in ["S>M>a>D>M D>b", "S>F>M>a>M F>b>E"] {
        assert!(model(&main(&parts(chains))).warnings().iter().all(|it| it.code != "endless_loop"));
    }
}

#[test]
fn flows_side_by_side_are_reported_where_one_never_starts_or_ends_the_other() {
    assert_warns(&main(&parts("S>a b>c>b")), "`b` is in a flow that nothing starts");
    assert_warns(&main(&parts("S1>a>E S2>b>c")), "`E` also ends the flows");
    assert_eq!(model(&main(&parts("S1>a>J>E S2>b>J"))).warnings(), []);
}

/// Random nests of branches, forks and loops, drawn without any merge or join.
#[tokio::test]
async fn structured_drawings_without_merges_or_joins_complete() {
    for seed in 0..40 {
        let mut rng = Rng::with_seed(seed);
        let (mut pending, mut drawn) =
            (vec![("first".to_owned(), "last".to_owned())], vec!["S>first".to_owned()]);
        for n in 0..rng.usize(1..8) {
            let (from, to) = pending.swap_remove(rng.usize(..pending.len()));
            let [a, b, c] = ["a", "b", "c"].map(|name| format!("{name}{n}"));
            match rng.choice(["D", "F", "loop"]).unwrap() {
                "loop" => {
                    drawn.push(format!("{from}>{a} {b}>D{n}>{a} D{n}>{c}>{to}"));
                    pending.push((a, b));
                }
                split => {
                    drawn.push(format!("{from}>{split}{n}>{a} {split}{n}>{b} {c}>{to}"));
                    pending.extend([(a, c.clone()), (b, c)]);
                }
            }
        }
        drawn.extend(pending.iter().map(|(from, to)| format!("{from}>{to}")));
        let mut parts = parts(&drawn.join(" "));
        rng.shuffle(&mut parts);
        let bench = Bench::new(advm_runtime::Engine::builder().dry_run(seed), &main(&parts)).await;
        let outcome = bench.run(json!({})).await;
        let ends = bench.trace().split(' ').filter(|step| *step == "last").count();
        assert!(
            outcome.status == advm_runtime::Status::Completed && ends == 1,
            "{drawn:?}: {outcome:?}"
        );
    }
}

#[test]
fn names_depend_neither_on_ids_nor_on_the_order_of_the_file() {
    let mut parts = parts("S>a>D1>F>b>J>t1>E1 F>c>J D1>t2>D2>E2 D2>a");
    for part in &mut parts {
        for untitled in ["S", "D1", "D2", "F", "J", "E1", "E2"] {
            *part = part.replace(&format!(r#"name="{untitled}""#), "");
        }
        *part = part
            .replace(r#"name="t1""#, r#"name="Tell them""#)
            .replace(r#"name="t2""#, r#"name="Tell them""#);
    }
    let lines = |source: &str| -> BTreeSet<_> {
        // A question lists its answers as they come.
        model(source)
            .to_yaml()
            .lines()
            .map(|line| line.split("choice").next().unwrap().to_owned())
            .collect()
    };
    let expected = lines(&main(&parts));
    assert!(
        expected.contains("      tell_them_2: { task: tell_them, label: Tell them }"),
        "{expected:#?}"
    );
    for seed in 0..10 {
        Rng::with_seed(seed).shuffle(&mut parts);
        let renumbered = ["id", "source", "target"].iter().fold(main(&parts), |text, key| {
            text.replace(&format!("{key}=\""), &format!("{key}=\"_{seed}"))
        });
        assert_eq!(lines(&renumbered), expected);
    }
}
