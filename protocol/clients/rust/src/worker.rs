use std::{
    collections::HashMap, fmt, num::NonZero, panic::AssertUnwindSafe, sync::Arc, time::Duration,
};

use advm_protocol::{OfferedTask, Poll, TaskError, TraceContext, Values};
use futures_util::{
    FutureExt,
    future::{BoxFuture, join_all, select_all},
};
use serde::{Serialize, de::DeserializeOwned};
use tokio::{sync::Semaphore, task::JoinSet, time::sleep};

use crate::{client::Client, error::ClientError, results::Results};

const LONG_POLL: Duration = Duration::from_secs(30);
/// While the answer to one poll travels, another takes new tasks in the commit that makes them.
const POLLS_AT_ONCE: usize = 2;
const MAX_TASKS_PER_POLL: usize = 1000;
const PAUSE: Duration = Duration::from_secs(1);

type Handler =
    Arc<dyn Fn(OfferedTask) -> BoxFuture<'static, Result<Values, TaskError>> + Send + Sync>;

/// Does a node's tasks with async functions: polls, keeps leases alive, and reports.
///
/// It rides out a node that is down or overloaded, and keeps a result until it is stored.
#[must_use]
pub struct Worker {
    client: Client,
    handlers: HashMap<String, Handler>,
    concurrency: usize,
    lease: Duration,
}

impl Worker {
    /// A worker that does 16 tasks at once, on leases of 30 s.
    pub fn new(client: Client) -> Self {
        Self { client, handlers: HashMap::new(), concurrency: 16, lease: Duration::from_secs(30) }
    }

    /// Does the task `name`. The fields of `I` are its input pins, and those of `O` its output pins.
    ///
    /// If the task is cancelled or goes to another worker, the future is dropped at the next heartbeat.
    pub fn handler<I, O, F>(
        mut self,
        name: impl Into<String>,
        handler: impl Fn(I, OfferedTask) -> F + Send + Sync + 'static,
    ) -> Self
    where
        I: DeserializeOwned,
        O: Serialize,
        F: Future<Output = Result<O, TaskError>> + Send + 'static,
    {
        let erased = move |task: OfferedTask| {
            let work = task
                .inputs
                .to()
                .map(|inputs| handler(inputs, task))
                .map_err(|error| unfit("bad_input", error));
            async move { Values::from_fields(work?.await?).map_err(|error| unfit("bad_output", error)) }.boxed()
        };
        self.handlers.insert(name.into(), Arc::new(erased));
        self
    }

    /// How many tasks it does at once.
    pub fn concurrency(self, concurrency: NonZero<usize>) -> Self {
        Self { concurrency: concurrency.get(), ..self }
    }

    /// How soon a task goes to another worker if this one dies. Heartbeats come three times as often.
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease, ..self }
    }

    /// Works until `shutdown` resolves, and then finishes the tasks that it has.
    ///
    /// It fails if the node refuses a poll for good, as it does a wrong token.
    pub async fn run(self, shutdown: impl Future<Output = ()>) -> Result<(), ClientError> {
        let (results, carry) = Results::new(self.client.clone());
        let (room, mut carrier) = (
            Arc::new(Semaphore::new(self.concurrency.min(Semaphore::MAX_PERMITS))),
            JoinSet::new(),
        );
        carrier.spawn(carry);
        let mut running: [_; POLLS_AT_ONCE] = Default::default();
        let polls =
            running.iter_mut().map(|running| Box::pin(self.take_work(&room, &results, running)));
        let result = tokio::select! {
            (refusal, ..) = select_all(polls) => Err(refusal),
            () = shutdown => Ok(()),
        };
        join_all(running.map(JoinSet::join_all)).await;
        result
    }

    async fn take_work(
        &self,
        room: &Arc<Semaphore>,
        results: &Results,
        running: &mut JoinSet<()>,
    ) -> ClientError {
        let mut poll = Poll::new(self.handlers.keys());
        poll.lease = self.lease;
        let most = self.concurrency.div_ceil(POLLS_AT_ONCE).min(MAX_TASKS_PER_POLL);
        loop {
            while running.try_join_next().is_some() {}
            let Ok(mut places) = room.clone().acquire_owned().await else { continue };
            let more = room.available_permits().min(most - 1) as u32;
            room.clone().try_acquire_many_owned(more).into_iter().for_each(|it| places.merge(it));
            poll.max = places.num_permits();
            let tasks = match persist(|| self.client.poll(&poll, LONG_POLL)).await {
                Ok(tasks) => tasks,
                Err(refusal) => return refusal,
            };
            // A node that drains answers at once.
            if tasks.is_empty() {
                sleep(PAUSE / 10).await;
            }
            for (task, place) in tasks.into_iter().zip(std::iter::from_fn(|| places.split(1))) {
                let Some(handler) = self.handlers.get(&task.task) else { continue };
                let work = attempt(
                    self.client.clone(),
                    results.clone(),
                    handler.clone(),
                    task,
                    self.lease,
                );
                running.spawn(async move {
                    work.await;
                    drop(place);
                });
            }
        }
    }
}

impl fmt::Debug for Worker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Worker")
            .field("client", &self.client)
            .field("handlers", &self.handlers.keys())
            .finish_non_exhaustive()
    }
}

async fn attempt(
    client: Client,
    results: Results,
    handler: Handler,
    task: OfferedTask,
    lease: Duration,
) {
    let keep_lease = async {
        loop {
            sleep(lease / 3).await;
            if let Err(error) = persist(|| client.heartbeat(&task)).await {
                return error;
            }
        }
    };
    let context = task
        .traceparent
        .as_ref()
        .and_then(|text| TraceContext::parse(text, task.tracestate.as_deref()));
    let work = TraceContext::scope(context, async { handler(task.clone()).await });
    let work = AssertUnwindSafe(work).catch_unwind();
    let result = tokio::select! {
        biased;
        result = work => result.unwrap_or_else(|_| Err(unfit("panic", "its handler panicked"))),
        lost = keep_lease => return tracing::warn!("gave up a task: {lost}"),
    };
    // Others' results may hold up a shared request, and nothing renews the lease any more.
    let share = async |outputs| {
        tokio::time::timeout(lease / 3, results.try_complete(&task.id, outputs)).await == Ok(true)
    };
    let error = match &result {
        Err(error) => error.clone(),
        Ok(outputs) if share(outputs).await => return,
        Ok(outputs) => match persist(|| client.complete(&task, outputs)).await {
            Ok(()) => return,
            Err(refusal @ ClientError::Refused { status: 413 | 422, .. }) => {
                unfit("bad_output", refusal)
            }
            Err(refusal) => return tracing::warn!("a result was refused: {refusal}"),
        },
    };
    tracing::warn!(task = task.id, attempt = task.attempt, "a task failed: {error}");
    if let Err(refusal) = persist(|| client.fail(&task, &error)).await {
        tracing::warn!("a failure was refused: {refusal}");
    }
}

/// Repeats a call until the node answers it.
async fn persist<T, F: Future<Output = Result<T, ClientError>>>(
    call: impl Fn() -> F,
) -> Result<T, ClientError> {
    let mut pause = PAUSE / 16;
    loop {
        // Boxed, or every task would carry room for the requests that few of them make.
        match Box::pin(call()).await {
            Err(error) if error.is_transient() && pause == PAUSE / 2 => {
                tracing::warn!("will keep trying: {error}")
            }
            Err(error) if error.is_transient() => {}
            answered => return answered,
        }
        sleep(pause).await;
        pause = PAUSE.min(pause * 2);
    }
}

/// What would go the same way at another attempt gets none.
fn unfit(code: &str, cause: impl fmt::Display) -> TaskError {
    TaskError::new(cause).with_code(code).permanent()
}
