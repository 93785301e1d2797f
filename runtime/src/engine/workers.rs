//! Checks what workers outside the engine send, and describes their tasks to them.

use advm_protocol::{OfferedTask, Poll};
use advm_store::records::task::TaskKey;

use crate::{error::Error, request::PollRequest, task::Leased, trace::attempt::attempt_context};

const MAX_TASKS: usize = 1000;

pub(super) fn poll_request(poll: &Poll) -> Result<PollRequest, Error> {
    if poll.lease.is_zero() || poll.tasks.len() > MAX_TASKS {
        return Err(Error::BadInput(format!(
            "a poll needs a `lease` above zero, and names at most {MAX_TASKS} tasks"
        )));
    }
    Ok(PollRequest::new(&poll.tasks, poll.max.min(MAX_TASKS), poll.lease))
}

pub(super) fn task_key(id: &str) -> Result<TaskKey, Error> {
    id.parse().map_err(|()| Error::UnknownTask(format!("{id:.300}")))
}

pub(super) fn offers(tasks: Vec<Leased>) -> Vec<OfferedTask> {
    tasks.into_iter().map(offer).collect()
}

fn offer(Leased { task, info }: Leased) -> OfferedTask {
    let mut offer = OfferedTask::default();
    if let Some(context) = attempt_context(&task) {
        offer.traceparent = Some(context.to_string());
        offer.tracestate = context.state.as_deref().map(Into::into);
    }
    offer.id = task.key.to_string();
    offer.task = task.name.to_string();
    offer.attempt = task.attempt;
    offer.instance = task.key.instance.clone();
    offer.inputs = task.inputs.clone();
    offer.question = info.question().map(Into::into);
    offer.options = info.options().to_vec();
    offer
}
