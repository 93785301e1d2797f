//! Lets this node's handlers do the tasks of nodes that have no handler for them, as a worker would.

use std::{sync::Arc, time::Duration};

use tokio::{sync::watch, task::JoinSet, time::sleep};

use crate::{
    cluster::{locator::PollKind, member::PAUSE_WHILE_MOVING},
    error::Error,
    request::PollRequest,
    router::Router,
    task::{Leased, attempt},
};

/// Short, so that the tasks of a node that dies go on as soon as its instances do.
const LEASE: Duration = Duration::from_secs(4);
const HEARTBEAT: Duration = Duration::from_secs(1);
const MAX_RUNNING: usize = 1000;

/// Each running task holds a receiver of `running`. The handlers stop when this future is dropped.
pub(crate) async fn do_remote_tasks(router: Arc<Router>, running: watch::Sender<()>) {
    let shared = &router.local.shared;
    let mut request = PollRequest::new(shared.settings.handlers.keys(), 0, LEASE);
    let Some(cluster) = router.cluster.as_ref().filter(|_| !request.names.is_empty()) else {
        return;
    };
    let mut handlers = JoinSet::new();
    loop {
        while handlers.try_join_next().is_some() {}
        if handlers.len() >= MAX_RUNNING {
            handlers.join_next().await;
        }
        tokio::select! {
            biased;
            () = cluster.until_leaving() => return,
            _ = cluster.locator.until_tasks_elsewhere(&request.names) => {}
        }
        request.max = MAX_RUNNING.saturating_sub(handlers.len());
        let tasks = cluster.locator.gather(&request, PollKind::Remote).await.unwrap_or_default();
        if tasks.is_empty() {
            sleep(PAUSE_WHILE_MOVING).await;
        }
        for task in tasks {
            handlers.spawn_on(
                do_task(router.clone(), task, running.subscribe()),
                &shared.handler_runtime,
            );
        }
    }
}

async fn do_task(router: Arc<Router>, leased: Leased, _running: watch::Receiver<()>) {
    let settings = &router.local.shared.settings;
    let Some(handler) = settings.handlers.get(leased.info.name()) else { return };
    let task = leased.task.clone();
    let keep_lease = async {
        loop {
            sleep(HEARTBEAT).await;
            let renewed = router.heartbeat(&task.key, Some(task.attempt)).await;
            if let Err(Error::TaskClosed(_) | Error::StaleAttempt(_) | Error::UnknownTask(_)) =
                renewed
            {
                return;
            }
        }
    };
    let work =
        async { router.hand_in(attempt(handler, settings.tracer.as_ref(), leased).await).await };
    tokio::select! {
        biased;
        () = work => {}
        () = keep_lease => {}
    }
}
