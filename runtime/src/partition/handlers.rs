//! Runs the handlers of a partition's tasks, which report as any worker does.

use std::sync::Arc;

use futures_util::future::{AbortRegistration, Abortable};

use crate::{
    actors::host::MailboxItem,
    partition::{
        job::{InstanceJob, Job},
        shared::Shared,
    },
    request::{BatchWork, Reply, Request},
    task::{Leased, attempt},
};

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
    // Nobody waits for the answer, so a handler costs its runtime one wake-up and not two.
    let reply = Reply::giving_back(result, shared.results_to_route.clone(), BatchWork::default());
    let item = MailboxItem::Request(request, reply);
    shared.partitions[partition].send_urgent(Job::Instance(id, InstanceJob::Item(item)));
}
