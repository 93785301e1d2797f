use advm_runtime::{Error, OfferedTask, Poll, TaskError};
use axum::{Extension, Json, extract::State, response::IntoResponse};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::{
    admission::BodyShare,
    body::SMALL_BODY_BYTES,
    extract::{Body, Fields, Id, Length, Raw, Unchecked, count},
    problem::Problem,
    reply::{self, Warning},
    state::{Node, Reply, Shared},
    surplus::NoParameters,
    wording,
};

const MAX_RESULTS: usize = 1000;
const MAX_NAMES: usize = 1000;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PollRequest {
    /// The names of the tasks that the worker can do.
    #[schema(max_items = 1000)]
    tasks: Vec<String>,
    /// The most to hand out: 1 unless given, and at most 1,000.
    #[serde(default, deserialize_with = "count")]
    max: Option<usize>,
    /// How long to wait for one, such as `30s`.
    #[schema(value_type = Option<String>)]
    wait: Option<Length>,
    /// How long each is the worker's: `30s` unless given.
    #[schema(value_type = Option<String>)]
    lease: Option<Length>,
    /// Results to give first, at most 1,000.
    #[serde(default)]
    #[schema(max_items = 1000)]
    complete: Vec<Finished>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Finished {
    id: String,
    /// An object. Anything else is refused in this result's receipt, and the others still count.
    #[serde(default)]
    #[schema(value_type = Option<serde_json::Value>)]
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
    #[serde(rename = "attempt", default, deserialize_with = "count")]
    _attempt: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Failure {
    /// The fault's code: `task_failed` unless given.
    #[schema(value_type = Option<serde_json::Value>)]
    code: Option<Box<RawValue>>,
    /// The cause, for people. What is no string counts as its JSON text, in `code` too.
    #[schema(value_type = Option<serde_json::Value>)]
    message: Option<Box<RawValue>>,
    /// Any JSON. It is added to the message.
    #[schema(value_type = Option<serde_json::Value>)]
    details: Option<Box<RawValue>>,
    /// `false` fails the task at once, whatever attempts it has left.
    retry: Option<bool>,
    /// The least pause before the next attempt, such as `30s`.
    #[schema(value_type = Option<String>)]
    retry_after: Option<Length>,
    #[serde(default, deserialize_with = "count")]
    attempt: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Heartbeat {
    #[serde(default, deserialize_with = "count")]
    attempt: Option<u32>,
}

impl Fields for PollRequest {}
impl Fields for Completion {}
impl Fields for Failure {}
impl Fields for Heartbeat {}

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
    _: NoParameters,
    Body(request): Body<PollRequest>,
) -> Result<impl IntoResponse, Problem> {
    let cut_max = Warning::of_max(request.max);
    let cut_wait = Warning::of_wait(request.wait);
    let reply = exchange(&node, &share, request).await?;
    let bytes = reply.tasks.iter().map(|task| task.inputs.byte_len()).sum();
    Ok((cut_max, cut_wait, reply::json(reply, bytes).await?))
}

/// Stores a poll's results, and leases its tasks.
async fn exchange(
    node: &Node,
    share: &BodyShare,
    request: PollRequest,
) -> Result<PollReply, Problem> {
    if request.tasks.len() > MAX_NAMES {
        return Err(Error::BadInput(format!("a poll names at most {MAX_NAMES} tasks")).into());
    }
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
        let reply = store_results(node, request.complete, wants_tasks().then_some(&poll)).await;
        if !reply.tasks.is_empty() {
            return Ok(reply);
        }
        completed = reply.completed;
    }
    // The names stay in memory for as long as it waits.
    if poll.tasks.iter().map(String::len).sum::<usize>() <= SMALL_BODY_BYTES {
        share.give_back();
    }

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
    Ok(PollReply { tasks, completed })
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
    _: NoParameters,
    Body(completion): Body<Completion>,
) -> Reply<Receipt> {
    node.engine.complete_task(&id, completion.outputs.check("outputs", "bad_output")?).await?;
    Ok(Json(Receipt::new(Ok(()), id)))
}

/// Report a failed attempt
///
/// No wording is refused: text that is too long is cut, and what is no character becomes U+FFFD.
#[utoipa::path(
    post, path = "/v1/tasks/{id}/fail", tag = "tasks", params(("id" = String, Path)), request_body = Failure,
    responses((status = 200, description = "The failure is stored", body = Receipt))
)]
pub(super) async fn fail(
    State(node): Shared,
    Id(id): Id,
    _: NoParameters,
    Raw(body): Raw,
) -> Result<impl IntoResponse, Problem> {
    let Body(failure) = Body::<Failure>::parse(&wording::mend(&body))?;
    let message = match (words(failure.message), words(failure.details)) {
        (Some(message), Some(details)) => format!("{message}: {details}"),
        (message, details) => message.or(details).unwrap_or("its worker gave no reason".into()),
    };
    let mut error = TaskError::new(&message);
    let cut_message =
        Warning::when(error.to_string() != message, "`message` was cut to 4000 characters");
    let code = words(failure.code).filter(|code| !code.is_empty());
    if let Some(code) = &code {
        error = error.with_code(code);
    }
    let is_code_cut = code.is_some_and(|code| code != error.code());
    let cut_code = Warning::when(is_code_cut, "`code` was cut to 200 characters");
    if let Some(Length(pause)) = failure.retry_after {
        error = error.retry_after(pause);
    }
    if failure.retry == Some(false) {
        error = error.permanent();
    }
    node.engine.fail_task(&id, failure.attempt, error).await?;
    Ok((cut_message, cut_code, Json(Receipt::new(Ok(()), id))))
}

/// Renew a task's lease
#[utoipa::path(
    post, path = "/v1/tasks/{id}/heartbeat", tag = "tasks", params(("id" = String, Path)), request_body = Heartbeat,
    responses((status = 200, description = "The lease is renewed", body = Receipt))
)]
pub(super) async fn heartbeat(
    State(node): Shared,
    Id(id): Id,
    _: NoParameters,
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

/// A string's content, or the text of any other JSON.
fn words(json: Option<Box<RawValue>>) -> Option<String> {
    json.map(|json| serde_json::from_str(json.get()).unwrap_or_else(|_| json.get().to_owned()))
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
