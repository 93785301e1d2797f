//! Lets this node's handlers do the tasks of nodes that have no handler for them, as a worker would.

use std::{sync::Arc, time::Duration};

use tokio::{task::JoinSet, time::sleep};

use super::{Asker, Cluster, PAUSE_WHILE_MOVING, Services};
use crate::{
    Error, Task,
    actors::handlers,
    desk::{Leased, Wish},
};

/// Short, so that the tasks of a node that dies go on as soon as its instances do.
const LEASE: Duration = Duration::from_secs(4);
const HEARTBEAT: Duration = Duration::from_secs(1);
const MAX_BORROWED: usize = 1000;

impl Cluster {
    pub(super) async fn borrow_tasks(&self, services: &Arc<Services>) {
        let mut wish = Wish::new(services.setup.handlers.keys(), 0, LEASE);
        let (mut running, mut is_leaving) = (JoinSet::new(), self.is_leaving.subscribe());
        while !wish.names.is_empty() && !*is_leaving.borrow() {
            while running.try_join_next().is_some() {}
            if running.len() >= MAX_BORROWED {
                running.join_next().await;
            }
            tokio::select! {
                _ = self.tasks_elsewhere(services, &wish.names) => {}
                _ = is_leaving.changed() => return,
            }
            wish.max = MAX_BORROWED.saturating_sub(running.len());
            let tasks = self
                .gather(services, &wish, Asker::Borrower)
                .await
                .ok()
                .flatten()
                .unwrap_or_default();
            if tasks.is_empty() {
                sleep(PAUSE_WHILE_MOVING).await;
            }
            for task in tasks {
                running.spawn_on(attempt(services.clone(), task), &services.setup.host);
            }
        }
    }
}

async fn attempt(services: Arc<Services>, leased: Leased) {
    let (task, inputs) = Task::of(leased);
    let Some(handler) = services.setup.handlers.get(task.info.name()).cloned() else { return };
    let (key, attempt) = (task.key.clone(), Some(task.attempt));
    let keep_lease = async {
        loop {
            sleep(HEARTBEAT).await;
            if let Err(Error::TaskClosed(_) | Error::StaleAttempt(_) | Error::UnknownTask(_)) =
                services.heartbeat(key.clone(), attempt).await
            {
                return;
            }
        }
    };
    let _busy = services.desk().clock.busy();
    let work = async {
        handlers::attempt(&services, &handler, task, inputs).await.hand_in(&services).await
    };
    tokio::select! {
        () = work => {}
        () = keep_lease => {}
    }
}
