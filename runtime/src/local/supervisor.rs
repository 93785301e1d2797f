//! Begins and ends the epochs of a node's partitions, all together, and watches for commits that hang.

use std::{pin::pin, sync::Arc, time::Duration};

use advm_store::contract::store::{Epoch, Review, Store};
use futures_util::future::join_all;
use tokio::{
    sync::{mpsc, oneshot},
    time::{sleep, timeout},
};

use crate::{
    error::Error,
    partition::{
        handle::PartitionHandle,
        job::{Control, Ending, EpochStart, EpochTerms, Responder},
        shared::Shared,
    },
};

const REVIEW_PERIOD: Duration = Duration::from_millis(100);
/// A store that is down is tried again this often, or sooner for a caller.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);

pub(crate) struct Supervisor {
    shared: Arc<Shared>,
    store: Arc<dyn Store>,
    /// By partition.
    controls: Vec<mpsc::UnboundedSender<Control>>,
    /// The numbers of epochs in which a partition has failed.
    failures: mpsc::UnboundedReceiver<u64>,
    epoch: u64,
}

impl Supervisor {
    pub fn new(
        shared: Arc<Shared>,
        store: Arc<dyn Store>,
        controls: Vec<mpsc::UnboundedSender<Control>>,
        failures: mpsc::UnboundedReceiver<u64>,
    ) -> Self {
        Self { shared, store, controls, failures, epoch: 0 }
    }

    /// Runs until `stop` resolves, and then closes the store. `started` hears of the first attempt.
    pub async fn run(mut self, started: Responder<()>, stop: impl Future<Output = ()>) {
        let mut stop = pin!(stop);
        let first = self.begin().await;
        let mut is_up = first.is_ok();
        _ = started.send(first);
        loop {
            if is_up {
                let ending = tokio::select! {
                    biased;
                    () = &mut stop => break,
                    ending = self.watch() => ending,
                };
                self.end(ending).await;
            } else {
                tokio::select! {
                    biased;
                    () = &mut stop => break,
                    () = self.pause() => {}
                }
            }
            // A database that has gone silent must not hold up the stop.
            is_up = tokio::select! {
                biased;
                () = &mut stop, if self.shared.settings.is_cluster => break,
                begun = self.begin() => begun.is_ok(),
            };
        }
        self.close().await;
    }

    async fn begin(&mut self) -> Result<(), Error> {
        self.epoch += 1;
        let begun = self.begin_partitions().await;
        match &begun {
            Ok(()) if self.shared.health.note_recovery() => tracing::info!("the store works again"),
            Ok(()) => {}
            Err(error) => {
                self.shared.note_failure(self.epoch, error);
                self.end(Ending::Abrupt).await;
                for control in &self.controls {
                    _ = control.send(Control::Refuse(error.clone()));
                }
            }
        }
        begun
    }

    async fn begin_partitions(&self) -> Result<(), Error> {
        let Epoch { shards, formats, is_continuous, message_numbers, partitions } =
            self.store.begin_epoch().await?;
        let names = self.store.queries().ready_task_names().await?;
        let ready_names = Vec::from_iter(names.into_iter().map(Arc::from));
        let epoch = EpochTerms { number: self.epoch, shards, formats, message_numbers };
        let mut stores = partitions.into_iter();
        self.tell_all(|begun| {
            let start = EpochStart {
                epoch: epoch.clone(),
                store: stores.next()?,
                is_continuous,
                ready_names: ready_names.clone(),
            };
            Some(Control::Begin(Box::new(start), begun))
        })
        .await
    }

    /// Returns when the epoch must end.
    async fn watch(&mut self) -> Ending {
        let mut membership = self.shared.membership.clone();
        loop {
            let membership_changes = async { membership.as_mut()?.changed().await.ok() };
            tokio::select! {
                biased;
                Some(epoch) = self.failures.recv() => if epoch == self.epoch {
                    return Ending::Abrupt;
                },
                Some(()) = membership_changes => {}
                () = sleep(REVIEW_PERIOD) => {}
            }
            if let Some(ending) = self.review() {
                return ending;
            }
        }
    }

    /// Alone, a node has nobody to give its shards to. It only says that it isn't ready while it hangs.
    fn review(&self) -> Option<Ending> {
        let Shared { settings, partitions, health, .. } = &*self.shared;
        let stall = partitions.iter().find_map(PartitionHandle::stall);
        if let Some(stall) = stall.filter(|_| settings.is_cluster) {
            tracing::error!("{stall}, so this node gives up its lease");
            // Long enough for the next commit to be found hanging, if it does.
            health.note_failure(&Error::Store(stall.into()), settings.commit_timeout * 2);
            return Some(Ending::Abrupt);
        }
        match self.store.review() {
            Review::Keep => None,
            Review::Renew => Some(Ending::Clean),
            Review::LeaseIsLost => {
                tracing::warn!("this node has lost its lease, and joins again");
                Some(Ending::Abrupt)
            }
        }
    }

    async fn end(&self, ending: Ending) {
        if ending == Ending::Abrupt {
            self.store.give_up();
        }
        let ended = self.tell_all(|ended| Some(Control::End(ending, ended))).await;
        // A partition that had failed before has made no last checkpoint, and its commit may be under way.
        if ending == Ending::Clean && ended.is_err() {
            self.store.give_up();
        }
    }

    async fn pause(&self) {
        sleep(SHORTEST_PAUSE).await;
        _ = timeout(LONGEST_PAUSE, self.shared.health.caller_waits.notified()).await;
    }

    async fn close(self) {
        self.shared.health.note_stop();
        self.end(Ending::Clean).await;
        _ = self.tell_all(|closed| Some(Control::Close(closed))).await;
        self.store.close().await;
        self.shared.watchers.close();
        self.shared.matcher.close();
    }

    /// Waits for every partition's answer, and returns the first failure.
    async fn tell_all(
        &self,
        mut control: impl FnMut(Responder<()>) -> Option<Control>,
    ) -> Result<(), Error> {
        let answers = self.controls.iter().map(|partition| {
            let (reply, answer) = oneshot::channel();
            _ = control(reply).map(|control| partition.send(control));
            answer
        });
        let answers = join_all(Vec::from_iter(answers)).await;
        answers.into_iter().try_for_each(|answer| answer.unwrap_or(Err(Error::Stopped)))
    }
}
