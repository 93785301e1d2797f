//! Handlers, their attempts, and the values that come in from outside.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use advm_runtime::{Engine, Error, EventKind, Status, Task, TaskError, Values};
use serde::Deserialize;
use serde_json::{Value as Json, json};
use tokio::sync::{Barrier, mpsc};

use crate::support::*;

fn one_task(options: &str) -> String {
    main_activity(
        "inputs: [x], outputs: [y]",
        &format!("t: {{ task: work, {options} }}"),
        "x -> t.x; t.y -> y",
    )
}

#[tokio::test]
async fn a_task_is_retried_with_growing_pauses_under_one_id() {
    let ids = Arc::new(Mutex::new(Vec::new()));
    let seen = ids.clone();
    let builder = Engine::builder().handler_with_task("work", move |_: Json, task: Task| {
        seen.lock().unwrap().push(task.id());
        async move {
            if task.attempt() < 5 {
                Err(TaskError::new("busy"))
            } else {
                Ok(json!({ "y": task.attempt() }))
            }
        }
    });
    let bench = Bench::new(
        builder,
        &one_task("retry: { attempts: 5, delay: 1ms, factor: 3, max_delay: 10ms }"),
    )
    .await;
    assert_eq!(completed(&bench.run(json!({ "x": 0 })).await), json!({ "y": 5 }));
    assert_eq!(pauses(&bench), [1, 3, 9, 10].map(|millis| Some(Duration::from_millis(millis))));
    let mut ids = ids.lock().unwrap().clone();
    ids.dedup();
    assert_eq!(ids.len(), 1);
}

fn pauses(bench: &Bench) -> Vec<Option<Duration>> {
    let pause = |kind| {
        if let EventKind::AttemptFailed { retry_in, .. } = kind { Some(retry_in) } else { None }
    };
    bench.take_events().into_iter().filter_map(|event| pause(event.kind)).collect()
}

#[tokio::test]
async fn a_task_has_three_attempts_and_fails_with_its_own_code() {
    let builder = Engine::builder().handler("work", |_: Json| async {
        Err::<(), _>(TaskError::new("no funds").with_code("declined"))
    });
    let bench = Bench::new(builder, &one_task("retry: { delay: 0s }")).await;
    let outcome = bench.run(json!({ "x": 0 })).await;
    assert_eq!(fault_code(&outcome), "declined");
    assert_eq!(outcome.error.unwrap().message, "the task `work` failed at attempt 3: no funds");
}

#[tokio::test]
async fn each_attempt_has_its_own_timeout() {
    let builder =
        Engine::builder().handler("work", |_: Json| std::future::pending::<Result<(), _>>());
    let bench =
        Bench::new(builder, &one_task("timeout: 5ms, retry: { attempts: 2, delay: 0s }")).await;
    assert_eq!(fault_code(&bench.run(json!({ "x": 0 })).await), "timeout");
    assert_eq!(pauses(&bench), [Some(Duration::ZERO), None]);
}

#[tokio::test]
async fn a_panic_in_a_handler_fails_that_instance_alone() {
    #[derive(Deserialize)]
    struct Inputs {
        x: i64,
    }
    let builder = Engine::builder().handler("work", |inputs: Inputs| {
        assert!(inputs.x != 1, "before the future");
        async move {
            assert!(inputs.x != 2, "in the future");
            Ok(json!({ "y": inputs.x }))
        }
    });
    let bench = Bench::new(builder, &one_task("")).await;
    for (x, cause) in [(1, "before the future"), (2, "in the future")] {
        let outcome = bench.run(json!({ "x": x })).await;
        assert_eq!(fault_code(&outcome), "panic");
        assert!(outcome.error.unwrap().message.ends_with(cause));
    }
    assert_eq!(completed(&bench.run(json!({ "x": 3 })).await), json!({ "y": 3 }));
    assert_eq!(fault_code(&bench.run(json!({ "x": "text" })).await), "bad_input");
}

#[tokio::test]
async fn a_tasks_outputs_are_checked_against_their_types() {
    let builder =
        Engine::builder().handler("work", |inputs: Json| async move { Ok(inputs["x"].clone()) });
    let bench = Bench::new(builder, &one_task("out: { y: number }")).await;
    assert_eq!(
        completed(&bench.run(json!({ "x": { "y": 1, "extra": 2 } })).await),
        json!({ "y": 1 })
    );
    for (result, cause) in [
        (json!({ "y": "1" }), "but is a string"),
        (json!({}), "but is null"),
        (json!([1]), "found a list"),
    ] {
        let outcome = bench.run(json!({ "x": result })).await;
        assert_eq!(fault_code(&outcome), "bad_output");
        assert!(outcome.error.unwrap().message.ends_with(cause));
    }
}

#[tokio::test]
async fn a_choice_offers_its_answers_and_refuses_any_other() {
    let builder =
        Engine::builder().handler_with_task("Main.ask", |inputs: Json, task: Task| async move {
            assert_eq!(
                (task.info().question(), task.info().options()),
                (Some("Go?"), &["true".to_owned(), "no way".to_owned()][..])
            );
            Ok(json!({ "choice": inputs["token"] }))
        });
    let source = main_activity(
        "inputs: [x], outputs: [y]",
        "ask: { choice: Go? }, end: final",
        "x -> ask; ask -> end [true]; ask -> y [no way]",
    );
    let bench = Bench::new(builder, &source).await;
    assert_eq!(completed(&bench.run(json!({ "x": "no way" })).await), json!({ "y": "no way" }));
    assert_eq!(completed(&bench.run(json!({ "x": "true" })).await), json!({}));
    assert_eq!(fault_code(&bench.run(json!({ "x": "maybe" })).await), "bad_output");
}

#[tokio::test]
async fn concurrency_lets_that_many_executions_run_together() {
    let barrier = Arc::new(Barrier::new(3));
    let builder = Engine::builder().handler("meet", move |()| {
        let barrier = barrier.clone();
        async move {
            barrier.wait().await;
            Ok(())
        }
    });
    let edges = format!("start -> f; {} m -> t", "f -> m;".repeat(6));
    let bench = Bench::new(
        builder,
        &main_activity(
            "",
            "start: initial, f: fork, m: merge, t: { task: meet, concurrency: 3 }",
            &edges,
        ),
    )
    .await;
    completed(&bench.run(json!({})).await);
    let mut running = 0;
    let levels = bench.take_events().into_iter().map(|event| {
        running += i32::from(matches!(event.kind, EventKind::ActionStarted { .. }));
        running -= i32::from(matches!(event.kind, EventKind::ActionFinished { .. }));
        running
    });
    assert_eq!(levels.max(), Some(3));
}

#[tokio::test]
async fn tasks_of_one_turn_start_by_priority() {
    let order = Arc::new(Mutex::new(String::new()));
    let log = order.clone();
    let builder = Engine::builder().handler_with_task("work", move |(), task: Task| {
        log.lock().unwrap().push_str(task.info().node());
        async { Ok(()) }
    });
    let nodes =
        "a: { task: work, priority: -1 }, b: { task: work }, c: { task: work, priority: 5 }";
    completed(&Bench::new(builder, &main_activity("", nodes, "")).await.run(json!({})).await);
    assert_eq!(*order.lock().unwrap(), "cba");
}

#[tokio::test]
async fn terminate_drops_a_running_handler_unless_it_is_detached() {
    for (options, dropped) in [("", true), ("async: true", true), ("detach: true", false)] {
        let (sender, mut handlers) = mpsc::channel(1);
        let builder = Engine::builder().handler("work", move |()| {
            let (alive, watcher) = mpsc::channel::<()>(1);
            sender.try_send(alive).unwrap();
            async move {
                let _watcher = watcher;
                std::future::pending::<Result<(), _>>().await
            }
        });
        let bench = Bench::new(
            builder,
            &main_activity("", &format!("t: {{ task: work, {options} }}, w: {{ wait: 1h }}"), ""),
        )
        .await;
        let instance = bench.start(json!({})).await;
        let alive = patiently(handlers.recv()).await.unwrap();
        assert_eq!(patiently(instance.terminate()).await.unwrap().status, Status::Terminated);
        // The handler shares this thread, so one yield lets a cancellation through.
        tokio::task::yield_now().await;
        assert_eq!(alive.is_closed(), dropped, "{options}");
    }
}

#[tokio::test]
async fn a_start_is_refused_with_all_its_causes() {
    let source = "types: { Order: { type: object, required: [id] } }\n".to_owned()
        + &main_activity(
            "inputs: { order: Order, n: int, note: { type: string, optional: true } }",
            "c: { call: Child }",
            "",
        )
        + &activity("Child", "", "t: { task: work }", "");
    let engine = Bench::new(Engine::builder(), &source).await.engine;
    let message =
        engine.start("Main", json!({ "order": {}, "m": 1 })).await.unwrap_err().to_string();
    for cause in [
        "`order` is not a valid `Order`: \"id\" is a required property",
        "`n` is missing",
        "has no input `m`",
    ] {
        assert!(message.contains(cause), "{message}");
    }
    let valid = Values::parse(r#"{ "order": { "id": 1 }, "n": 2 }"#).unwrap();
    assert!(
        matches!(engine.start("Main", valid).await, Err(Error::MissingHandlers(names)) if names == ["work"])
    );
    assert!(matches!(engine.start("Other", ()).await, Err(Error::UnknownActivity(_))));
}

/// On the memory store most steps write nothing, so a reader must still get its checkpoint.
#[tokio::test]
async fn in_memory_a_reader_sees_each_step_and_an_ended_instance_stays_ended() {
    let source = main_activity("", "a: { task: work }, b: { task: work }", "a -> b");
    let builder = Engine::builder().outside_workers().retention(Duration::from_secs(3600));
    let bench = Bench::new(builder, &source).await;
    let engine = &bench.engine;
    let instance = bench.start(json!({})).await;
    let poll = advm_runtime::Poll::new(["work"]);
    let mut events_seen = 0;
    for _ in 0..2 {
        let task = patiently(engine.wait_for_tasks(&poll, std::future::pending()))
            .await
            .unwrap()
            .remove(0);
        engine.heartbeat(&task.id, None).await.unwrap();
        engine.complete_task(&task.id, ()).await.unwrap();
        let events = instance.history(None, None).await.unwrap().events.len();
        assert!(events > events_seen, "{events} events, as before the step");
        events_seen = events;
    }
    completed(&instance.wait().await.unwrap());
    engine.idle().await;
    assert_eq!(engine.take_tasks(&poll).await.unwrap(), []);
    assert_eq!(instance.history(None, None).await.unwrap().events.len(), events_seen);
}
