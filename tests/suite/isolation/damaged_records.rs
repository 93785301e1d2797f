//! A row that can't be read fails the instances that need it, and no others.

use super::*;

/// More than a partition reads or wakes at a time.
const VICTIMS: usize = 300;
const SET_ASIDE: &str = "advm_instances_set_aside_total";

/// It has a row in every table, and a ready task in the queue that its neighbour uses.
const VICTIM: &str = "
activities:
  Victim:
    nodes:
      ready: { task: work }
      leased: { task: held }
      alarm: { wait: 1h }
  Parent:
    nodes: { child: { call: Victim } }
";

/// A model of its own, so that damage to the victims' model leaves it whole.
const NEIGHBOUR: &str = "
activities:
  Neighbour:
    outputs: [y]
    nodes:
      alarm: { wait: 1h }
      work: { task: work }
    edges: [alarm -> work, work.y -> y]
";

#[derive(Clone, Copy)]
enum Damage {
    Record,
    Snapshot,
    Task,
    Timer,
    Model,
    Journal,
}

impl Damage {
    fn sql(self, backend: &Backend, victims: &[String]) -> String {
        let is_victim = "LIKE 'victim-%'";
        match self {
            Self::Record => {
                format!(r"UPDATE advm.instances SET record = '\x01' WHERE id {is_victim}")
            }
            Self::Snapshot => {
                format!(r"UPDATE advm.snapshots SET bytes = '\x01' WHERE instance {is_victim}")
            }
            // Their leases have run out as well.
            Self::Task => format!(
                r"UPDATE advm.tasks SET record = '\x01' WHERE instance {is_victim};
                  UPDATE advm.tasks SET wake = 1 WHERE wake IS NOT NULL"
            ),
            Self::Timer => {
                format!(r"UPDATE advm.envelopes SET post = '\x01' WHERE instance {is_victim}")
            }
            Self::Model => "UPDATE advm.models SET source = 'activities: ['
                WHERE version = (SELECT version FROM advm.activities WHERE name = 'Victim')"
                .into(),
            // A node that stops cleanly leaves no journal, so this is a row that a crash left.
            Self::Journal => {
                let row = format!(r"1, '{}', '\x0900000001'", victims.join("\n"));
                match backend {
                    Backend::Sqlite => {
                        format!("INSERT INTO journal (number, instances, writes) VALUES ({row})")
                    }
                    Backend::Postgres(_) => format!("INSERT INTO advm.journal VALUES (-1, {row})"),
                }
            }
        }
    }
}

async fn assert_only_the_victims_fail(backend: Backend, damage: Damage) {
    let mut node = backend.start_node();
    let api = node.api.clone();
    let victims = numbered_ids("victim", VICTIMS);
    api.deploy(VICTIM).await;
    api.deploy(NEIGHBOUR).await;
    for_each_id(&victims, async |id| start_as(&api, id, "Victim", json!({})).await).await;
    start_as(&api, "neighbour", "Neighbour", json!({})).await;
    let mut leased = 0;
    while leased < VICTIMS {
        let poll = json!({ "tasks": ["held"], "max": 1000, "lease": "1h", "wait": "100s" });
        leased += api.poll(poll).await.len();
    }

    node.stop();
    backend.execute(&node, &damage.sql(&backend, &victims)).await;
    // Every timer is overdue, and the neighbour's is the last in line.
    let overdue =
        "UPDATE advm.envelopes SET due = CASE instance WHEN 'neighbour' THEN 2 ELSE 1 END";
    backend.execute(&node, overdue).await;
    node.restart();

    assert_the_neighbour_goes_on(&api).await;
    until_metric_reaches(&api, SET_ASIDE, VICTIMS).await;
    let failed = eventually(async || {
        Some(with_status(&api, "failed").await).filter(|failed| failed.len() >= VICTIMS)
    })
    .await;
    assert_eq!(sorted_ids(&failed), victims);
    for instance in &failed {
        assert_eq!(instance["error"]["code"], "unreadable_record", "{instance}");
    }
    let counted = api.metrics().await[SET_ASIDE];

    for_each_id(&victims, async |id| {
        assert_eq!(api.command(id, "terminate").await["status"], "terminated");
    })
    .await;
    assert_eq!(sorted_ids(&with_status(&api, "terminated").await), victims);
    assert_eq!(api.metrics().await["advm_commits_failed_total"], 0.0);
    api.get("/readyz").await.ok();
    assert_eq!(counted, VICTIMS as f64, "each instance counts once");
}

/// Its timer fires, a lease on its task runs out, and its result is committed.
async fn assert_the_neighbour_goes_on(api: &Api) {
    let poll = json!({ "tasks": ["work"], "max": 1000, "lease": "200ms", "wait": "1s" });
    let next_attempt = async || {
        let tasks = api.poll(poll.clone()).await;
        tasks.into_iter().find(|task| task["instance"] == "neighbour")
    };
    assert_eq!(eventually(&next_attempt).await["attempt"], 1);
    let task = eventually(&next_attempt).await;
    assert_eq!(task["attempt"], 2);
    api.complete(&task, json!({ "y": 7 })).await.ok();
    assert_eq!(api.wait("neighbour").await["outputs"], json!({ "y": 7 }));
}

async fn with_status(api: &Api, status: &str) -> Vec<Json> {
    api.pages(&format!("/v1/instances?status={status}&limit=1000&"), "instances").await
}

fn sorted_ids(instances: &[Json]) -> Vec<String> {
    let mut ids = Vec::from_iter(instances.iter().map(|instance| text(&instance["id"])));
    ids.sort();
    ids
}

#[tokio::test]
async fn instance_records_on_sqlite() {
    assert_only_the_victims_fail(Backend::Sqlite, Damage::Record).await;
}

#[tokio::test]
async fn snapshots_on_sqlite() {
    assert_only_the_victims_fail(Backend::Sqlite, Damage::Snapshot).await;
}

#[tokio::test]
async fn tasks_on_sqlite() {
    assert_only_the_victims_fail(Backend::Sqlite, Damage::Task).await;
}

#[tokio::test]
async fn timers_on_sqlite() {
    assert_only_the_victims_fail(Backend::Sqlite, Damage::Timer).await;
}

#[tokio::test]
async fn a_model_on_sqlite() {
    assert_only_the_victims_fail(Backend::Sqlite, Damage::Model).await;
}

#[tokio::test]
async fn a_journal_row_on_sqlite() {
    assert_only_the_victims_fail(Backend::Sqlite, Damage::Journal).await;
}

#[tokio::test]
async fn instance_records_on_postgres() {
    assert_only_the_victims_fail(Backend::postgres().await, Damage::Record).await;
}

#[tokio::test]
async fn tasks_on_postgres() {
    assert_only_the_victims_fail(Backend::postgres().await, Damage::Task).await;
}

#[tokio::test]
async fn timers_on_postgres() {
    assert_only_the_victims_fail(Backend::postgres().await, Damage::Timer).await;
}

#[tokio::test]
async fn a_journal_row_on_postgres() {
    assert_only_the_victims_fail(Backend::postgres().await, Damage::Journal).await;
}

#[tokio::test]
async fn a_terminate_reaches_a_child_whose_record_is_damaged() {
    let mut node = Node::with_model(VICTIM).await;
    let api = node.api.clone();
    start_as(&api, "parent", "Parent", json!({})).await;
    let child = text(&api.next_task("work").await["instance"]);
    node.stop();
    let damage = r"UPDATE advm.instances SET record = '\x01' WHERE parent = 'parent'";
    Backend::Sqlite.execute(&node, damage).await;
    node.restart();

    assert_eq!(api.show(&child).await["error"]["code"], "unreadable_record");
    assert_eq!(api.command("parent", "terminate").await["status"], "terminated");
    assert_eq!(api.show(&child).await["status"], "terminated");
    node.assert_nothing_is_left().await;
}
