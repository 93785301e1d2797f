//! The constructs beyond the paper's subset.

mod commands;
mod data;
mod dry_runs;
mod examples;
mod expansion;
mod faults;
mod generated;
mod migration;
mod migration_hazards;
mod migration_joins;
mod regions;
mod retries;
mod signals;
mod time;

use std::{collections::HashSet, time::Duration};

use advm_runtime::{
    Engine, EngineBuilder, Event, EventKind, Instance, OfferedTask, Poll, TaskError,
};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::support::*;

/// An engine on SQLite that forgets each instance after every turn, and wakes it from its snapshot.
fn forgetful(folder: &TempDir) -> EngineBuilder {
    let store = format!("sqlite:{}", folder.path().join("advm.db").display());
    Engine::builder().store(store).idle_after(Duration::ZERO)
}

/// Plays a scene in memory, and again with a restore after every turn. The scene does the tasks.
async fn on_both_stores(source: &str, scene: impl AsyncFn(&Bench)) {
    let folder = TempDir::new().unwrap();
    for builder in [Engine::builder(), forgetful(&folder)] {
        let bench = Bench::new(builder.outside_workers(), source).await;
        patiently(scene(&bench)).await;
        assert_each_start_has_one_end(&bench.events());
    }
}

/// For a model that needs nothing from outside.
async fn assert_yields(source: &str, inputs: Json, outputs: Json) {
    on_both_stores(source, async |bench| {
        assert_eq!(completed(&bench.run(inputs.clone()).await), outputs);
    })
    .await;
}

/// But for executions that are still open, and those that their instance's end cut short.
fn assert_each_start_has_one_end(events: &[Event]) {
    let (mut open, mut known) = (HashSet::new(), HashSet::new());
    for Event { instance, kind, .. } in events {
        match kind {
            EventKind::ActionStarted { serial, .. }
            | EventKind::ExpansionStarted { serial, .. }
            | EventKind::ChoiceOffered { serial, .. } => {
                assert!(open.insert((instance, serial)), "it starts twice: {kind:?}");
                known.insert((instance, serial));
            }
            EventKind::ActionFinished { serial, .. }
            | EventKind::ChoiceMade { serial, .. }
            | EventKind::ActionFailed { serial, .. }
            | EventKind::ActionCancelled { serial, .. } => {
                assert!(open.remove(&(instance, serial)), "it ends without a start: {kind:?}");
            }
            EventKind::TokenMoved { producers, .. } => {
                assert!(
                    producers.iter().all(|by| known.contains(&(instance, &by.serial))),
                    "{kind:?}"
                );
            }
            _ => {}
        }
    }
}

async fn result(instance: &Instance) -> Json {
    completed(&instance.wait().await.unwrap())
}

impl Bench {
    async fn task(&self, name: &str) -> OfferedTask {
        let tasks = self.engine.wait_for_tasks(&Poll::new([name]), std::future::pending()).await;
        tasks.unwrap().remove(0)
    }

    async fn finish(&self, task: &OfferedTask, outputs: Json) {
        self.engine.complete_task(&task.id, outputs).await.unwrap();
    }

    async fn fail(&self, task: &OfferedTask) {
        let error = TaskError::new("it broke").with_code("broken").permanent();
        self.engine.fail_task(&task.id, None, error).await.unwrap();
    }

    async fn assert_cancelled(&self, task: &OfferedTask) {
        let refusal = self.engine.complete_task(&task.id, ()).await.unwrap_err().to_string();
        assert!(refusal.contains("was cancelled") || refusal.contains("no task"), "{refusal}");
    }

    async fn assert_no_task(&self, name: &str) {
        assert_eq!(self.engine.take_tasks(&Poll::new([name])).await.unwrap(), []);
    }

    /// The events of one type so far, as history shows them.
    fn all(&self, wanted: &str) -> Vec<Json> {
        let events = self.events().into_iter().map(|event| json!(event.kind));
        events.filter(|event| event["type"] == wanted).collect()
    }

    fn starts(&self, action: &str) -> usize {
        self.trace().split(' ').filter(|started| *started == action).count()
    }
}
