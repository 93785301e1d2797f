//! Checks what workers outside the engine send, and describes their tasks to them.

use advm_protocol::{OfferedTask, Poll, Values};
use advm_store::records::task::TaskKey;
use futures_util::future::join_all;

use crate::{
    error::Error, request::PollRequest, router::Router, task::Leased,
    trace::attempt::attempt_context,
};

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

pub(super) async fn complete_and_take(
    router: &Router,
    results: Vec<(&str, Values)>,
    poll: Option<&Poll>,
) -> (Vec<Result<(), Error>>, Vec<OfferedTask>) {
    // A poll that is no good is refused when the caller makes it by itself.
    let request = poll.and_then(|poll| poll_request(poll).ok());
    let follow_up = request.as_ref().and_then(|request| router.follow_up_poll(request));
    let completions = results.into_iter().map(|(id, outputs)| {
        let key = task_key(id);
        let follow_up = follow_up.clone();
        async move { router.complete(&key?, outputs, follow_up).await }
    });
    let completed = join_all(Vec::from_iter(completions)).await;
    match request.zip(follow_up) {
        Some((request, poll)) => {
            (completed, offers(router.finish_follow_up_poll(&request, &poll).await))
        }
        None => (completed, Vec::new()),
    }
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
