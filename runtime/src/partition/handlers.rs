//! Runs the handlers of a partition's tasks, which report as any worker does.

use std::sync::Arc;

use futures_util::future::{AbortRegistration, Abortable};

use crate::{
    actors::host::MailboxItem,
    error::Error,
    partition::{
        job::{InstanceJob, Job},
        shared::Shared,
    },
    request::{Answer, AnswerListener, Reply, Request},
    task::{AttemptResult, Leased, attempt},
};

/// A result on its way to its partition. Nobody waits for the answer, so a handler costs its runtime
/// one wake-up and not two. Unless the result is taken, it goes the long way when this is dropped.
struct UnansweredResult {
    result: Option<AttemptResult>,
    shared: Arc<Shared>,
}

/// Waking the handlers' runtime costs more than starting a task on it, so it is woken once for all.
pub(super) fn start_handlers(
    shared: &Arc<Shared>,
    partition: usize,
    tasks: Vec<(Leased, AbortRegistration)>,
) {
    let runtime = &shared.handler_runtime;
    let shared = shared.clone();
    runtime.spawn(async move {
        for (leased, abort) in tasks {
            tokio::spawn(Abortable::new(run_handler(shared.clone(), partition, leased), abort));
        }
    });
}

async fn run_handler(shared: Arc<Shared>, partition: usize, leased: Leased) {
    let Some(handler) = shared.settings.handlers.get(leased.info.name()) else { return };
    let result = attempt(handler, shared.settings.tracer.as_ref(), leased).await;
    let Ok(outputs) = &result.result else {
        _ = shared.results_to_route.send(result);
        return;
    };
    let id = result.key.instance.clone();
    let request = Request::Complete(result.key.execution, outputs.clone(), None);
    let listener = UnansweredResult { result: Some(result), shared: shared.clone() };
    let item = MailboxItem::Request(request, Reply::Listener(Box::new(listener)));
    shared.partitions[partition].send_urgent(Job::Instance(id, InstanceJob::Item(item)));
}

impl AnswerListener for UnansweredResult {
    fn handle_answer(mut self: Box<Self>, answer: Result<Answer, Error>) {
        if answer.is_ok_and(|answer| answer.took_effect()) {
            self.result = None;
        }
    }
}

impl Drop for UnansweredResult {
    fn drop(&mut self) {
        if let Some(result) = self.result.take() {
            _ = self.shared.results_to_route.send(result);
        }
    }
}
