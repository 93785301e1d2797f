//! Long work runs in slices, so a terminate is always answered and neighbours get their turns.

use super::*;

const MODEL: &str = "
activities:
  Wide:
    inputs: [rows]
    nodes: { row: { call: Row, each: cells, concurrency: 10 } }
    edges: [rows -> row.cells]
  Row:
    inputs: [cells]
    nodes: { cell: { call: Cell, each: x, concurrency: 1000 } }
    edges: [cells -> cell.x]
  Cell:
    inputs: [x]
    nodes: { work: { task: work }, alarm: { wait: 1h } }
    edges: [x -> work.x]

  # Each instance calls three more, without end.
  Growing:
    nodes: { a: { call: Growing }, b: { call: Growing }, c: { call: Growing } }

  # Each round compares every number with every other.
  Costly:
    inputs: [numbers]
    nodes:
      go: { accept: go }
      again: merge
      compare:
        eval: { count: 'size(input.numbers.filter(a, input.numbers.all(b, a + b >= 0)))' }
    edges: [go -> again, again -> compare, compare -> again]

  Neighbour:
    outputs: [y]
    nodes: { nap: { wait: 1ms }, answer: { eval: { y: '6 * 7' } } }
    edges: [nap -> answer, answer.y -> y]
";

const STARTED: &str = "advm_instances_started_total";

async fn assert_a_neighbour_completes(api: &Api, id: &str) {
    start_as(api, id, "Neighbour", json!({})).await;
    assert_eq!(api.wait(id).await["outputs"], json!({ "y": 42 }));
}

/// Terminates `root` beside a neighbour, and returns how many instances its tree had.
async fn terminate_tree(node: &Node) -> i64 {
    let terminate = async {
        assert_eq!(node.api.command("root", "terminate").await["status"], "terminated");
        // The answer promises that all have ended, so this must not wait.
        let others =
            "SELECT count(*) FROM instances WHERE id <> 'neighbour' AND status <> 'terminated'";
        assert_eq!(node.query(others), 0);
    };
    tokio::join!(terminate, assert_a_neighbour_completes(&node.api, "neighbour"));
    node.assert_nothing_is_left().await;
    node.query("SELECT count(*) FROM instances WHERE status = 'terminated'")
}

#[tokio::test]
async fn a_terminate_ends_all_of_a_wide_tree_that_sleeps_in_the_store() {
    let mut node = Node::with_model(MODEL).await;
    start_as(&node.api, "root", "Wide", json!({ "rows": vec![vec![0; 700]; 3] })).await;
    until_metric_reaches(&node.api, STARTED, 1 + 3 + 2100).await;
    node.restart();
    assert_eq!(terminate_tree(&node).await, 1 + 3 + 2100);
}

#[tokio::test]
async fn a_terminate_overtakes_a_tree_that_is_still_growing() {
    let node = Node::with_model(MODEL).await;
    start_as(&node.api, "root", "Growing", json!({})).await;
    until_metric_reaches(&node.api, STARTED, 1000).await;
    assert!(terminate_tree(&node).await >= 1000);
}

#[tokio::test]
async fn loops_of_costly_expressions_let_neighbours_through_and_can_be_terminated() {
    let node = Node::with_model(MODEL).await;
    let api = &node.api;
    let loops = numbered_ids("loop", 4);
    let inputs = json!({ "numbers": Vec::from_iter(0..400) });
    for_each_id(&loops, async |id| start_as(api, id, "Costly", inputs.clone()).await).await;
    for_each_id(&loops, async |id| {
        api.post(&format!("/v1/instances/{id}/signals/go"), "").await.ok();
    })
    .await;

    // Several, so that some share a partition with a loop.
    let neighbours = numbered_ids("neighbour", 16);
    for_each_id(&neighbours, async |id| assert_a_neighbour_completes(api, id).await).await;
    for_each_id(&loops, async |id| {
        assert_eq!(api.show(id).await["status"], "running");
        assert_eq!(api.command(id, "terminate").await["status"], "terminated");
    })
    .await;
    node.assert_nothing_is_left().await;
}
