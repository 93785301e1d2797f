use advm_runtime::{Error, OfferedTask, Poll, TaskError};
use axum::{Extension, Json, extract::State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    admission::BodyShare,
    extract::{Body, Id, Length, Unchecked},
    problem::Problem,
    state::{Node, Reply, Shared},
};

const MAX_RESULTS: usize = 1000;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PollRequest {
    /// The names of the tasks that the worker can do.
    tasks: Vec<String>,
    /// The most to hand out: 1 unless given, and at most 1,000.
    max: Option<usize>,
    /// How long to wait for one, such as `30s`.
    #[schema(value_type = Option<String>)]
    wait: Option<Length>,
    /// How long each is the worker's: `30s` unless given.
    #[schema(value_type = Option<String>)]
    lease: Option<Length>,
    /// Results to give first, at most 1,000.
    #[serde(default)]
    complete: Vec<Finished>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Finished {
    id: String,
    #[serde(default)]
    #[schema(value_type = Option<Object>)]
    outputs: Unchecked,
}

#[derive(Serialize, ToSchema)]
pub(super) struct PollReply {
    tasks: Vec<OfferedTask>,
    completed: Vec<Receipt>,
}

/// What came of a report on one task.
#[derive(Serialize, ToSchema)]
pub(super) struct Receipt {
    id: String,
    /// The HTTP status that it would have got alone.
    status: u16,
    /// If it was refused, the problem's code and detail.
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    detail: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Completion {
    #[serde(default)]
    #[schema(value_type = Option<Object>)]
    outputs: Unchecked,
    /// Allowed, and ignored: the first result counts, from whichever attempt.
    #[serde(rename = "attempt")]
    _attempt: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Failure {
    /// The fault's code: `task_failed` unless given.
    code: Option<String>,
    message: Option<String>,
    /// `false` fails the task at once, whatever attempts it has left.
    retry: Option<bool>,
    attempt: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Heartbeat {
    attempt: Option<u32>,
}

/// Lease tasks
///
/// They come by priority, and then by age. In a backlog, a task that follows a result goes first.
#[utoipa::path(
    post, path = "/v1/tasks/poll", tag = "tasks", request_body = PollRequest,
    responses((status = 200, description = "The tasks, perhaps none", body = PollReply))
)]
pub(super) async fn poll(
    State(node): Shared,
    Extension(share): Extension<BodyShare>,
    Body(request): Body<PollRequest>,
) -> Reply<PollReply> {
    if request.complete.len() > MAX_RESULTS {
        return Err(Problem::bad_request(format!("`complete` may hold {MAX_RESULTS} results")));
    }
    if request.lease.is_some_and(|Length(lease)| lease.is_zero()) {
        return Err(Problem::bad_request("`lease` must be above zero"));
    }
    let mut poll = Poll::new(request.tasks);
    poll.max = request.max.unwrap_or(poll.max);
    poll.lease = request.lease.map_or(poll.lease, |Length(lease)| lease);
    let wants_tasks = || poll.max > 0 && !poll.tasks.is_empty() && !node.draining.is_cancelled();
    let mut completed = Vec::new();
    if !request.complete.is_empty() {
        let reply = store_results(&node, request.complete, wants_tasks().then_some(&poll)).await;
        if !reply.tasks.is_empty() {
            return Ok(Json(reply));
        }
        completed = reply.completed;
    }
    share.give_back();

    // A worker should hear of a refused result now, and not after a long wait.
    let Length(wait) = request
        .wait
        .filter(|_| completed.iter().all(|receipt| receipt.code.is_none()))
        .unwrap_or_default();
    let tasks = if !wants_tasks() {
        Ok(Vec::new())
    } else if wait.is_zero() && !completed.is_empty() {
        // It has been made with the results.
        Ok(Vec::new())
    } else if wait.is_zero() {
        node.engine.take_tasks(&poll).await
    } else {
        node.engine.wait_for_tasks(&poll, node.timeout(wait)).await
    };
    // An error status would suggest that no result was stored. The next poll meets the error again.
    let tasks = if completed.is_empty() { tasks? } else { tasks.unwrap_or_default() };
    Ok(Json(PollReply { tasks, completed }))
}

/// Give a task its result
///
/// A repeat succeeds and changes nothing. A result of the wrong type leaves the task open.
#[utoipa::path(
    post, path = "/v1/tasks/{id}/complete", tag = "tasks", params(("id" = String, Path)), request_body = Completion,
    responses((status = 200, description = "A result is stored", body = Receipt))
)]
pub(super) async fn complete(
    State(node): Shared,
    Id(id): Id,
    Body(completion): Body<Completion>,
) -> Reply<Receipt> {
    node.engine.complete_task(&id, completion.outputs.check("outputs", "bad_output")?).await?;
    Ok(Json(Receipt::new(Ok(()), id)))
}

/// Report a failed attempt
#[utoipa::path(
    post, path = "/v1/tasks/{id}/fail", tag = "tasks", params(("id" = String, Path)), request_body = Failure,
    responses((status = 200, description = "The failure is stored", body = Receipt))
)]
pub(super) async fn fail(
    State(node): Shared,
    Id(id): Id,
    Body(failure): Body<Failure>,
) -> Reply<Receipt> {
    let mut error =
        TaskError::new(failure.message.as_deref().unwrap_or("its worker gave no reason"));
    if let Some(code) = failure.code.filter(|code| !code.is_empty()) {
        error = error.with_code(code);
    }
    if failure.retry == Some(false) {
        error = error.permanent();
    }
    node.engine.fail_task(&id, failure.attempt, error).await?;
    Ok(Json(Receipt::new(Ok(()), id)))
}

/// Renew a task's lease
#[utoipa::path(
    post, path = "/v1/tasks/{id}/heartbeat", tag = "tasks", params(("id" = String, Path)), request_body = Heartbeat,
    responses((status = 200, description = "The lease is renewed", body = Receipt))
)]
pub(super) async fn heartbeat(
    State(node): Shared,
    Id(id): Id,
    Body(heartbeat): Body<Heartbeat>,
) -> Reply<Receipt> {
    node.engine.heartbeat(&id, heartbeat.attempt).await?;
    Ok(Json(Receipt::new(Ok(()), id)))
}

/// The reply has the tasks that the results' own commits could lease to `poll`.
async fn store_results(node: &Node, results: Vec<Finished>, poll: Option<&Poll>) -> PollReply {
    let check = |Finished { id, outputs }| (id, outputs.check("outputs", "bad_output"));
    let results = Vec::from_iter(results.into_iter().map(check));
    let valid =
        results.iter().filter_map(|(id, outputs)| Some((&**id, outputs.as_ref().ok()?.clone())));
    let (stored, tasks) = node.engine.complete_and_take_tasks(valid.collect(), poll).await;
    let mut stored = stored.into_iter();
    let completed = results.into_iter().map(|(id, outputs)| {
        let result = outputs.and_then(|_| Ok(stored.next().unwrap_or(Err(Error::Stopped))?));
        Receipt::new(result, id)
    });
    PollReply { tasks, completed: completed.collect() }
}

impl Receipt {
    fn new(result: Result<(), Problem>, id: String) -> Self {
        match result {
            Ok(()) => Self { id, status: 200, code: None, detail: None },
            Err(Problem { status, code, detail, .. }) => {
                Self { id, status, code: Some(code), detail: Some(detail) }
            }
        }
    }
}
