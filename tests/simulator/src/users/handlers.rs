//! The handler that some nodes have.

use std::sync::Arc;

use advm_runtime::{EngineBuilder, Task, TaskError};
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use crate::{
    models::block::{HANDLER_TASK, MODULUS, task_result},
    users::ledger::Ledger,
    world::{fault::Fault, state::World},
};

pub fn with_handler(
    builder: EngineBuilder,
    world: Arc<World>,
    ledger: Arc<Mutex<Ledger>>,
) -> EngineBuilder {
    builder.handler_with_task(HANDLER_TASK, move |inputs: Json, task: Task| {
        handle(world.clone(), ledger.clone(), inputs, task)
    })
}

/// The history shows a result's stamp, and so which of a task's results has counted.
pub fn stamped_result(inputs: &Json, stamp: usize) -> Json {
    let x = inputs["x"].as_i64().unwrap_or_default();
    json!({ "y": task_result(x) + MODULUS * stamp as i64 })
}

async fn handle(
    world: Arc<World>,
    ledger: Arc<Mutex<Ledger>>,
    inputs: Json,
    task: Task,
) -> Result<Json, TaskError> {
    let instance = Some(task.instance().as_str());
    world.note_about(instance, format!("a handler begins {} #{}", task.id(), task.attempt()));
    let longest = if world.one_in(10) { 2000 } else { 100 };
    world.pause(0..=longest).await;
    if world.strikes(Fault::TaskFails, 15, instance) {
        return Err(TaskError::new("not now"));
    }
    let mut ledger = ledger.lock();
    let stamp = ledger.add_result(task.instance(), &task.id(), world.elapsed());
    ledger.results[stamp].attempts.note_sent();
    Ok(stamped_result(&inputs, stamp))
}
