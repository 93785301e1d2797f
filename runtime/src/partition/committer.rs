//! The loop of one partition during one epoch.
//!
//! Each round takes jobs, starts reads, and, if no commit is under way, closes the open transaction and
//! submits it. The loop never waits for the store: the instances' actors run between its rounds.

use std::{
    future::poll_fn,
    mem,
    pin::Pin,
    rc::Rc,
    task::{Context, Poll, ready},
    time::Duration,
};

use advm_store::{contract::partition::PartitionStore, error::StoreResult};
use futures_util::{FutureExt, StreamExt, future::LocalBoxFuture};
use tokio::time::{Instant, Sleep};

use crate::{
    actors::instance::FromPartition,
    error::Error,
    partition::{
        cache::CommitNumber,
        checkpoint::close_transaction,
        delivery::admit,
        dispatch::{answer_peeks, dispatch, finish_lease},
        effects::{export_spans, publish_events, run_effects},
        handle::Inboxes,
        host::PartitionHost,
        intake::take_job,
        job::Job,
        maintenance::{Maintenance, note_quiescence, update_gauges, wake_due_tasks},
        pacing::Pacing,
        reads::Reads,
        state::{Partition, State},
        transaction::{AfterCommit, MAX_WIDE_COMMITS, Transaction},
    },
};

/// From each inbox in one round. The actors then run before more are taken.
const JOBS_PER_ROUND: usize = 64;
/// With this many instances waiting to be loaded, further callers wait in the inbox.
const MAX_WAITING_LOADS: usize = 2048;
/// What a commit may take beyond its timeout, for its size.
const TIME_PER_MEBIBYTE: Duration = Duration::from_millis(250);
const TIME_PER_ROW: Duration = Duration::from_micros(250);

pub(super) struct Committer {
    host: Rc<PartitionHost>,
    store: Rc<dyn PartitionStore>,
    commit: Option<SubmittedCommit>,
    reads: Reads,
    maintenance: Maintenance,
    pacing: Pacing,
    timer: Pin<Box<Sleep>>,
    jobs: Vec<Job>,
}

struct SubmittedCommit {
    number: CommitNumber,
    instances: usize,
    began: Instant,
    stored: LocalBoxFuture<'static, StoreResult<()>>,
    after: AfterCommit,
}

impl Committer {
    pub fn new(host: Rc<PartitionHost>, store: Rc<dyn PartitionStore>) -> Self {
        let maintenance = Maintenance::new(&host.partition.borrow().state);
        Self {
            host,
            reads: Reads::new(store.clone()),
            store,
            commit: None,
            maintenance,
            pacing: Pacing::default(),
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
            jobs: Vec::new(),
        }
    }

    /// One round. It is ready only with the failure that ends the epoch.
    pub fn poll_round(&mut self, inboxes: &mut Inboxes, context: &mut Context<'_>) -> Poll<Error> {
        let host = self.host.clone();
        let partition = &mut *host.partition.borrow_mut();
        if partition.state.is_half_applied {
            return Poll::Ready(half_applied());
        }
        partition.state.instant = Instant::now();
        if let Poll::Ready(Err(error)) = self.poll_commit(partition, context) {
            return Poll::Ready(error);
        }
        while let Poll::Ready(Some(result)) = self.reads.under_way.poll_next_unpin(context) {
            self.reads.finish(partition, result);
        }
        let mut has_more_work = self.take_jobs(partition, inboxes, context);
        self.maintenance.run_if_due(partition);
        if self.timer.is_elapsed() {
            partition.state.lanes.should_review = true;
        }
        admit(partition);
        answer_peeks(&mut partition.state);

        let stays_open_until = self.stays_open_until(&partition.state);
        let may_submit = self.commit.is_none() && stays_open_until.is_none();
        if may_submit {
            wake_due_tasks(partition);
            dispatch(partition);
            if let Err(error) = self.submit(partition, false) {
                return Poll::Ready(error);
            }
            // This poll sends the batch on its way.
            match self.poll_commit(partition, context) {
                Poll::Ready(Err(error)) => return Poll::Ready(error),
                Poll::Ready(Ok(has_stored)) => has_more_work |= has_stored,
                Poll::Pending => {}
            }
        }
        let reads_before = self.reads.under_way.len();
        self.reads.start(partition);
        has_more_work |= self.reads.under_way.len() > reads_before;
        let is_waiting = !may_submit || self.commit.is_some();
        if !has_more_work && !is_waiting && self.reads.under_way.is_empty() {
            has_more_work = note_quiescence(&mut partition.state);
        }
        update_gauges(&partition.state);

        if !has_more_work {
            let next_round = self.maintenance.next_round(&partition.state, is_waiting);
            let next_round = stays_open_until.map_or(next_round, |time| time.min(next_round));
            has_more_work = self.poll_timer(&partition.state, next_round, context).is_ready();
        }
        if has_more_work {
            context.waker().wake_by_ref();
        } else {
            host.loop_waker.set(Some(context.waker().clone()));
        }
        Poll::Pending
    }

    /// Stores the open transaction, with a checkpoint of every instance.
    pub async fn end_cleanly(&mut self) -> Result<(), Error> {
        self.host.partition.borrow_mut().state.is_closed = true;
        self.finish_commit().await?;
        {
            let host = self.host.clone();
            let partition = &mut *host.partition.borrow_mut();
            for lease in mem::take(&mut partition.state.leases) {
                finish_lease(&mut partition.state, lease);
            }
            self.submit(partition, true)?;
        }
        self.finish_commit().await
    }

    /// Waits for the commit under way, so that its callers learn what became of it.
    pub async fn finish_commit(&mut self) -> Result<(), Error> {
        let host = self.host.clone();
        poll_fn(|context| self.poll_commit(&mut host.partition.borrow_mut(), context))
            .await
            .map(drop)
    }

    /// Gives up on the commit under way. The store may yet apply it.
    pub fn abandon_commit(&mut self, error: &Error) {
        for answer in self.commit.take().into_iter().flat_map(|commit| commit.after.answers) {
            answer.send(Err(error.clone()));
        }
    }

    /// Set while the open transaction waits only for more to share its commit.
    fn stays_open_until(&self, state: &State) -> Option<Instant> {
        let transaction = &state.transaction;
        // Such a transaction is large already, or more work waits for it to be stored.
        let is_urgent =
            transaction.is_full() || transaction.wide_rows > 0 || state.lanes.has_queued();
        if self.commit.is_some() || is_urgent || !state.shared.settings.is_durable {
            return None;
        }
        self.pacing.wait_until(transaction.instances.len(), state.instant)
    }

    /// Returns whether the inboxes may hold more.
    fn take_jobs(
        &mut self,
        partition: &mut Partition,
        inboxes: &mut Inboxes,
        context: &mut Context<'_>,
    ) -> bool {
        let jobs = &mut self.jobs;
        let mut has_taken = inboxes.urgent.poll_recv_many(context, jobs, JOBS_PER_ROUND).is_ready();
        let state = &partition.state;
        // The end of the commit or of a load brings the loop back here.
        if !state.transaction.is_full() && state.reads.loads.len() < MAX_WAITING_LOADS {
            has_taken |= inboxes.requests.poll_recv_many(context, jobs, JOBS_PER_ROUND).is_ready();
        }
        for job in jobs.drain(..) {
            take_job(partition, job);
        }
        has_taken
    }

    /// Closes the open transaction and opens the next, unless it holds nothing.
    fn submit(&mut self, partition: &mut Partition, is_last: bool) -> Result<(), Error> {
        if partition.state.is_half_applied {
            return Err(half_applied());
        }
        let instances = partition.state.transaction.instances.len();
        let had_instances = close_transaction(partition, is_last)?;
        let Partition { cache, state } = partition;
        if !had_instances && state.transaction.is_empty() {
            return Ok(());
        }
        let next = Transaction::new(state.transaction.number + 1);
        let Transaction { number, batch, bytes, after, .. } =
            mem::replace(&mut state.transaction, next);
        let wide = &mut state.waiting_with_wide_commits;
        let next_wide = wide.drain(..wide.len().min(MAX_WIDE_COMMITS));
        for id in next_wide.chain(mem::take(&mut state.waiting_to_commit)) {
            if let Some(actor) = cache.get(&id).and_then(|cached| cached.actor.as_ref()) {
                actor.address.do_send(FromPartition::RoomToCommit);
            }
        }
        let rows = batch.checkpoint.rows() + batch.records.len() + batch.new_messages.len();
        let timeout = state.shared.settings.commit_timeout
            + TIME_PER_MEBIBYTE * (bytes >> 20) as u32
            + TIME_PER_ROW * rows as u32;
        let began = Instant::now();
        state.shared.partitions[state.index].progress().commit_deadline = Some(began + timeout);
        let store = self.store.clone();
        let stored = async move { store.commit(batch).await }.boxed_local();
        self.commit = Some(SubmittedCommit { number, instances, began, stored, after });
        Ok(())
    }

    /// Ready once no commit is under way, with whether one has just been stored.
    fn poll_commit(
        &mut self,
        partition: &mut Partition,
        context: &mut Context<'_>,
    ) -> Poll<Result<bool, Error>> {
        let Some(commit) = &mut self.commit else { return Poll::Ready(Ok(false)) };
        let result = ready!(commit.stored.poll_unpin(context)).map_err(Error::from);
        let shared = partition.state.shared.clone();
        shared.partitions[partition.state.index].progress().commit_deadline = None;
        if let Err(error) = result {
            shared.settings.metrics.note_commit(commit.began.elapsed(), None);
            shared.note_failure(partition.state.epoch.number, &error);
            self.abandon_commit(&error);
            return Poll::Ready(Err(error));
        }
        let Some(SubmittedCommit { number, instances, began, after, .. }) = self.commit.take()
        else {
            return Poll::Ready(Ok(false));
        };
        self.pacing.note_commit(instances, partition.state.instant);
        let AfterCommit { spans, tally, events, effects, answers } = after;
        partition.state.stored = number;
        partition.state.lanes.should_review = true;
        shared.settings.metrics.note_commit(began.elapsed(), Some(tally));
        export_spans(&shared, spans);
        publish_events(partition, events);
        run_effects(partition, effects, answers);
        Poll::Ready(Ok(true))
    }

    /// Setting a timer takes a lock, so one that goes off too early is left as it is.
    fn poll_timer(&mut self, state: &State, next: Instant, context: &mut Context<'_>) -> Poll<()> {
        if next <= state.instant {
            return Poll::Ready(());
        }
        if self.timer.is_elapsed() || next < self.timer.deadline() {
            self.timer.as_mut().reset(next);
        }
        self.timer.poll_unpin(context)
    }
}

fn half_applied() -> Error {
    Error::Store("a partition panicked while it applied a commit".into())
}
