//! A signal from one instance to another is never dropped for lack of room.

use super::*;

/// How many signals may wait in one instance.
const ROOM: usize = 1000;

/// The sender numbers its signals from 0 to 1,499. The receiver accepts none until it is opened.
const MODEL: &str = "
activities:
  Sender:
    inputs: [to]
    vars: { sent: 0 }
    nodes:
      start: initial
      again: merge
      make: { eval: { to: input.to, number: vars.sent }, set: { sent: vars.sent + 1 } }
      tell: { send: tick }
      more: decision
      end: final
    edges:
      - start -> again
      - again -> make
      - make.to -> tell.to
      - make.number -> tell.signal
      - tell -> more
      - more -> again [vars.sent < 1500]
      - more -> end [else]
  Receiver:
    outputs: [tally]
    vars: { heard: 0, misplaced: 0 }
    nodes:
      gate: { accept: open }
      again: merge
      hear:
        accept: tick
        set:
          misplaced: 'vars.misplaced + (signal == vars.heard ? 0 : 1)'
          heard: vars.heard + 1
      more: decision
      report: { eval: { tally: '{\"heard\": vars.heard, \"misplaced\": vars.misplaced}' } }
      start: initial
    edges:
      - start -> gate
      - gate -> again
      - again -> hear
      - hear -> more
      - more -> again [vars.heard < 1500]
      - more -> report [else]
      - report.tally -> tally
";

async fn count_events(api: &Api, id: &str, kind: &str) -> usize {
    api.history(id).await.iter().filter(|event| event["type"] == kind).count()
}

/// Returns once the receiver is full, and more signals are on their way to it.
async fn flood(api: &Api) {
    api.deploy(MODEL).await;
    start_as(api, "receiver", "Receiver", json!({})).await;
    start_as(api, "sender", "Sender", json!({ "to": "receiver" })).await;
    eventually(async || {
        (count_events(api, "receiver", "signal_received").await >= ROOM).then_some(())
    })
    .await;
    eventually(async || (count_events(api, "sender", "signal_sent").await > ROOM).then_some(()))
        .await;
    assert_eq!(count_events(api, "receiver", "signal_received").await, ROOM);
    assert_eq!(api.show("sender").await["status"], "running", "the sender must wait for room");
}

async fn assert_all_arrive_in_order(api: &Api) {
    api.post("/v1/instances/receiver/signals/open", "").await.ok();
    let tally = json!({ "heard": 1500, "misplaced": 0 });
    assert_eq!(api.wait("receiver").await["outputs"]["tally"], tally);
    assert_eq!(api.wait("sender").await["status"], "completed");
}

#[tokio::test]
async fn a_flood_holds_its_sender_back_and_arrives_whole_and_in_order() {
    let node = Node::start(&[]);
    flood(&node.api).await;
    assert_all_arrive_in_order(&node.api).await;
    node.assert_nothing_is_left().await;
}

async fn assert_a_flood_survives_a_kill(backend: Backend) {
    let mut node = backend.start_node();
    flood(&node.api).await;
    node.restart();
    until_readiness_is(&node.api, 200).await;
    assert_all_arrive_in_order(&node.api).await;
}

#[tokio::test]
async fn a_flood_survives_a_kill_on_sqlite() {
    assert_a_flood_survives_a_kill(Backend::Sqlite).await;
}

#[tokio::test]
async fn a_flood_survives_a_kill_on_postgres() {
    assert_a_flood_survives_a_kill(Backend::postgres().await).await;
}

#[tokio::test]
async fn a_sender_that_waits_for_room_goes_on_when_its_receiver_is_terminated() {
    let node = Node::start(&[]);
    flood(&node.api).await;
    node.api.command("receiver", "terminate").await;
    assert_eq!(node.api.wait("sender").await["status"], "completed");
    node.assert_nothing_is_left().await;
}
