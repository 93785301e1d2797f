//! What a dry run does where an expression can't be evaluated.

use std::collections::BTreeSet;

use super::*;

async fn dry_trace(source: &str, seed: u64) -> String {
    let bench = Bench::new(Engine::builder().dry_run(seed), source).await;
    completed(&bench.run(json!({})).await);
    bench.trace()
}

#[tokio::test]
async fn a_decision_takes_one_of_its_unknown_ways_and_a_fork_takes_one_or_more() {
    for (kind, expected) in [("decision", vec![1]), ("fork", vec![1, 2, 3])] {
        let source = main_activity(
            "",
            &format!("t: {{ task: t }}, d: {kind}, a: noop, b: noop, c: noop"),
            "t.y -> d; d -> a [token.a]; d -> b [token.b]; d -> c [token.c]",
        );
        let mut ways_taken = BTreeSet::new();
        for seed in 0..24 {
            ways_taken.insert(dry_trace(&source, seed).await.split(' ').count() - 1);
        }
        assert_eq!(Vec::from_iter(ways_taken), expected, "{kind}");
    }
}

#[tokio::test]
async fn a_join_whose_specification_is_unknown_takes_its_tokens() {
    let source = main_activity(
        "",
        "t: { task: t }, j: { join: a.size > b.size }, after: noop",
        "t.x -> j.a; t.y -> j.b; j -> after",
    );
    assert_eq!(dry_trace(&source, 1).await, "t after");
}
