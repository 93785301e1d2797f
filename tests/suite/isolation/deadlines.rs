//! A deadline that has passed wins against a later signal, even if its timer has not fired yet.

use std::time::Duration;

use super::{world::*, *};

const MODEL: &str = "
activities:
  Main:
    outputs: [winner]
    regions: { race: [bid, deadline] }
    nodes:
      bid: { accept: bid }
      deadline: { wait: 1h }
      in_time: { eval: { winner: \"'signal'\" } }
      too_late: { eval: { winner: \"'deadline'\" } }
    edges:
      - { from: bid, to: in_time, interrupts: race }
      - { from: deadline, to: too_late, interrupts: race }
      - in_time.winner -> winner
      - too_late.winner -> winner
  Crowd:
    inputs: [sleepers]
    nodes: { sleep: { wait: 1h, each: x, concurrency: 1000 }, end: final }
    edges: [sleepers -> sleep.x, sleep -> end]
";

#[tokio::test]
async fn an_overdue_timer_wins_though_thousands_are_due_before_it() {
    let mut node = Node::with_model(MODEL).await;
    let api = node.api.clone();
    let crowd = json!({ "sleepers": vec![0; 1000] });
    let races = numbered_ids("race", 8);
    for id in numbered_ids("crowd", 6) {
        start_as(&api, &id, "Crowd", crowd.clone()).await;
    }
    for_each_id(&races, async |id| start_as(&api, id, "Main", json!({})).await).await;
    let timers = "SELECT count(*) FROM envelopes WHERE due > 0";
    eventually(async || (node.query(timers) == 6008).then_some(())).await;
    node.stop();
    // As if the node had been down for two hours.
    Backend::Sqlite.execute(&node, "UPDATE envelopes SET due = due - 7200000000").await;
    node.restart();

    for_each_id(&races, async |id| {
        api.post(&format!("/v1/instances/{id}/signals/bid"), "").await;
        assert_eq!(api.wait(id).await["outputs"], json!({ "winner": "deadline" }));
    })
    .await;
}

#[test]
fn the_time_of_the_signal_decides_the_race_after_a_restart() {
    for (seconds_down, winner) in [(3599, "signal"), (3601, "deadline")] {
        simulate(async || {
            let world = World::new(1);
            let store = durable_store();
            let first = Bench::new(world.engine(store.clone()), MODEL).await;
            let id = first.start(json!({})).await.id().clone();
            first.engine.shutdown().await;
            world.set_clock_forward(Duration::from_secs(seconds_down));

            let second = world.engine(store).build().await.unwrap();
            let instance = second.instance(&id).await.unwrap();
            // A signal that has lost may find its instance ended.
            _ = instance.signal("bid", ()).await;
            assert_eq!(completed(&instance.wait().await.unwrap()), json!({ "winner": winner }));
        });
    }
}
