//! What follows damage: an instance goes on once its row is mended, and ends if it is given up.

use std::{sync::Arc, time::Duration};

use advm_runtime::{Engine, Error, InstanceFilter, InstanceId, Poll, Status};
use advm_simulator::store::{
    private::open_private,
    tables::Tables,
    wire::{Mishap, StatementKind, Wire},
};
use advm_store::records::{message::Due, page::JOURNAL_GAP};
use tokio::time::sleep;

use super::{world::*, *};

const MODEL: &str = "
activities:
  Parent:
    outputs: [y]
    nodes: { call: { call: Child } }
    edges: [call.y -> y]
  Child:
    outputs: [y]
    nodes: { work: { task: work } }
    edges: [work.y -> y]
  Detaching:
    nodes: { work: { task: work, detach: true } }
";

/// One node after another on the simulator's store, whose rows a test can change.
struct Scene {
    wire: Arc<Wire>,
    environment: Arc<World>,
    engine: Engine,
}

impl Scene {
    /// Starts the instance `root`, and lets it come to rest.
    async fn begin(activity: &str) -> Self {
        let wire = stand_in_wire();
        let environment = World::new(1);
        let engine = start_engine(&wire, &environment).await;
        engine.deploy(&model(MODEL)).await.unwrap();
        engine.start_with_id("root", activity, ()).await.unwrap();
        settle().await;
        Self { wire, environment, engine }
    }

    async fn restart_after<T>(&mut self, change: impl FnOnce(&mut Tables) -> T) -> T {
        self.engine.shutdown().await;
        let result = self.wire.server.execute(|data| change(&mut data.tables));
        self.engine = start_engine(&self.wire, &self.environment).await;
        result
    }

    fn child(&self) -> InstanceId {
        self.wire.server.read(|tables| tables.children(&root()).remove(0))
    }

    async fn instance(&self, id: &InstanceId) -> advm_runtime::Instance {
        self.engine.instance(id).await.unwrap()
    }

    async fn assert_no_task_is_offered(&self) {
        assert_eq!(self.engine.take_tasks(&Poll::new(["work"])).await.unwrap(), []);
        settle().await;
    }

    async fn assert_the_root_completes(&self) {
        let task = next_task(&self.engine).await;
        self.engine.complete_task(&task.id, json!({ "y": 1 })).await.unwrap();
        let outcome = self.instance(&root()).await.wait().await.unwrap();
        assert_eq!(completed(&outcome), json!({ "y": 1 }));
    }
}

async fn start_engine(wire: &Arc<Wire>, environment: &Arc<World>) -> Engine {
    let store = open_private(wire.clone(), 2).store;
    let builder = Engine::builder().threads(2.try_into().unwrap()).outside_workers();
    builder.simulated(environment.clone(), store).build().await.unwrap()
}

/// In virtual time. It is long enough for an instance that is set aside to leave memory.
async fn settle() {
    sleep(Duration::from_secs(3)).await;
}

fn root() -> InstanceId {
    "root".into()
}

fn record_bytes<'a>(tables: &'a mut Tables, id: &InstanceId) -> &'a mut Vec<u8> {
    &mut tables.instances.get_mut(id).unwrap().bytes
}

fn task_bytes(tables: &mut Tables) -> &mut Vec<u8> {
    &mut tables.tasks.values_mut().next().unwrap().bytes
}

#[test]
fn a_mended_record_gets_its_tasks_back_and_is_no_longer_listed_as_failed() {
    simulate(async || {
        let mut scene = Scene::begin("Child").await;
        let whole = scene.restart_after(|it| std::mem::take(record_bytes(it, &root()))).await;
        scene.assert_no_task_is_offered().await;
        scene.restart_after(|tables| *record_bytes(tables, &root()) = whole).await;

        scene.instance(&root()).await.retry().await.unwrap();
        let mut failed = InstanceFilter::default();
        failed.status = Some(Status::Failed);
        assert_eq!(scene.engine.instances(failed).await.unwrap().instances, []);
        scene.assert_the_root_completes().await;
    });
}

#[test]
fn messages_that_waited_for_a_mend_go_before_later_ones() {
    simulate(async || {
        let mut scene = Scene::begin("Parent").await;
        let whole = scene.restart_after(|tables| std::mem::take(task_bytes(tables))).await;
        scene.instance(&root()).await.pause().await.unwrap();
        scene.instance(&root()).await.resume().await.unwrap();
        settle().await;
        let mend = |tables: &mut Tables| {
            *task_bytes(tables) = whole;
            // As if another node had only just written the resume.
            let resume = tables.messages.values_mut().max_by_key(|row| row.place).unwrap();
            resume.due = Due::Now.column();
        };
        scene.restart_after(mend).await;
        settle().await;
        scene.assert_the_root_completes().await;
    });
}

#[test]
fn no_task_is_offered_after_a_gap_in_the_journal() {
    simulate(async || {
        let mut scene = Scene::begin("Child").await;
        scene.restart_after(|it| it.pages.insert((root(), JOURNAL_GAP), b"cut short".into())).await;
        scene.assert_no_task_is_offered().await;
        assert_eq!(
            fault_code(&scene.instance(&root()).await.wait().await.unwrap()),
            "unreadable_record"
        );
    });
}

#[test]
fn a_caller_fails_if_its_child_is_terminated_without_a_record() {
    simulate(async || {
        let mut scene = Scene::begin("Parent").await;
        let child = scene.child();
        scene.restart_after(|tables| record_bytes(tables, &child).clear()).await;
        scene.instance(&child).await.terminate().await.unwrap();

        let caller = scene.instance(&root()).await;
        let fault = caller.wait().await.unwrap().error.unwrap();
        assert_eq!((&*fault.code, fault.node.as_deref()), ("unreadable_record", Some("call")));
        assert_eq!(caller.terminate().await.unwrap().status, Status::Terminated);
    });
}

#[test]
fn a_terminate_ends_although_a_child_reports_under_a_call_that_its_caller_could_not_read() {
    simulate(async || {
        let mut scene = Scene::begin("Parent").await;
        let child = scene.child();
        let whole = scene.restart_after(|it| std::mem::take(record_bytes(it, &child))).await;
        let caller = scene.instance(&root()).await;
        // While the caller's end is being stored, it knows its child as one without a record.
        scene.wire.world.set_faults(true);
        scene.wire.plan_mishap(StatementKind::Commit, Mishap::HangsBefore(Duration::from_secs(2)));
        let mend = async {
            sleep(Duration::from_secs(1)).await;
            scene.wire.server.execute(|data| *record_bytes(&mut data.tables, &child) = whole);
        };

        let (outcome, ()) = tokio::join!(caller.terminate(), mend);
        assert_eq!(outcome.unwrap().status, Status::Terminated);
        settle().await;
        assert!(scene.wire.server.read(|tables| tables.messages.is_empty()));
    });
}

#[test]
fn a_retry_brings_back_the_detached_task_of_an_instance_that_has_ended() {
    simulate(async || {
        let mut scene = Scene::begin("Detaching").await;
        let id = scene.wire.server.read(|it| it.tasks.keys().next().unwrap().to_string());
        let whole = scene.restart_after(|tables| std::mem::take(task_bytes(tables))).await;
        scene.assert_no_task_is_offered().await;
        assert!(matches!(scene.engine.complete_task(&id, ()).await, Err(Error::Damaged(_))));
        scene.restart_after(|tables| *task_bytes(tables) = whole).await;

        scene.instance(&root()).await.retry().await.unwrap();
        assert_eq!(next_task(&scene.engine).await.id, id);
    });
}
