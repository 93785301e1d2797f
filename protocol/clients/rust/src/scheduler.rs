//! A running worker's loop: which requests it sends, and how many tasks each asks for.
//!
//! A worker has one place for each task that it may do at once. A place is free, or holds a task, or
//! is reserved for the answer to a request. No request asks for more tasks than it has reserved
//! places, so every task that arrives can start at once.
//!
//! Two kinds of request ask for tasks:
//!
//! - A batch carries the results that are ready. It takes over their places and adds the free ones,
//!   so the node can lease the tasks that follow in the commit that stores the results.
//! - One long poll waits for all other tasks. It takes only free places, and at most half of all.

use std::{
    collections::{HashMap, VecDeque},
    pin::pin,
    sync::Arc,
    time::Duration,
};

use advm_protocol::{OfferedTask, Poll};
use futures_util::FutureExt;
use tokio::{
    task::{AbortHandle, JoinError, JoinSet, yield_now},
    time::{Instant, sleep, sleep_until},
};

use crate::{
    attempt::{self, Handler, TaskResult},
    client::Client,
    error::ClientError,
    poll::{Completion, PollReply, PollRequest},
    retry::until_answered,
};

const LONG_POLL: Duration = Duration::from_secs(30);
/// A node that drains answers a long poll at once, so an empty answer is followed by this pause.
const PAUSE_AFTER_EMPTY_POLL: Duration = Duration::from_millis(100);
/// The most results that a node takes in one request, and the most tasks that it hands out.
const MAX_PER_REQUEST: usize = 1000;
/// A larger result goes alone, so that a batch stays far below a node's limit on a body.
const MAX_RESULT_BYTES: usize = 8 << 10;
/// How many batches may be under way. Several, so that a slow result holds up few others.
const MAX_BATCHES: usize = 4;
/// Results that would fill several batches of this size are spread over several. The worker, the node
/// and its store can then each work on one, and needn't take turns.
const FULL_BATCH: usize = 40;
/// How long a few results may wait for others, while many more are under way.
const LONGEST_GATHERING: Duration = Duration::from_millis(20);
/// Keeps a deadline within what an `Instant` can hold, however long the lease is.
const LONGEST_BATCH_TIMEOUT: Duration = Duration::from_secs(3600);

pub(crate) struct Settings {
    pub client: Client,
    pub handlers: HashMap<String, Handler>,
    pub concurrency: usize,
    pub lease: Duration,
}

pub(crate) struct Scheduler {
    settings: Arc<Settings>,
    task_names: Vec<String>,
    /// Every handler and request under way. Dropping the scheduler cancels them.
    jobs: JoinSet<Event>,
    /// The places that hold a task or are reserved.
    taken: usize,
    long_poll: Option<AbortHandle>,
    /// The results that wait for a batch, oldest first. Each still holds its place.
    ready: VecDeque<Unsent>,
    /// The results of the batches under way, oldest first, by the batch's number.
    batches: HashMap<u64, Vec<Unsent>>,
    batches_sent: u64,
    /// Set once it asks for no more tasks: what `run` will return.
    ending: Option<Result<(), ClientError>>,
}

struct Unsent {
    result: TaskResult,
    finished: Instant,
    /// When it stops waiting for a batch and is sent alone. Nothing renews its lease any more.
    deadline: Instant,
}

/// How a job ended.
enum Event {
    /// A handler has a result for the next batch.
    Finished(TaskResult),
    /// A task needs nothing more, and its place is free.
    Closed,
    LongPollAnswered {
        reserved: usize,
        tasks: Result<Vec<OfferedTask>, ClientError>,
    },
    /// The reply is empty if the request failed.
    BatchAnswered {
        number: u64,
        reserved: usize,
        reply: PollReply,
    },
}

impl Scheduler {
    pub fn new(settings: Settings) -> Self {
        Self {
            task_names: settings.handlers.keys().cloned().collect(),
            settings: Arc::new(settings),
            jobs: JoinSet::new(),
            taken: 0,
            long_poll: None,
            ready: VecDeque::new(),
            batches: HashMap::new(),
            batches_sent: 0,
            ending: None,
        }
    }

    /// Works until `shutdown` resolves or a long poll is refused, and then until every job has ended.
    pub async fn run(mut self, shutdown: impl Future<Output = ()>) -> Result<(), ClientError> {
        let mut shutdown = pin!(shutdown);
        self.send_requests();
        loop {
            let deadline = self.next_deadline();
            let overdue = async {
                match deadline {
                    Some(deadline) => sleep_until(deadline).await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                biased;
                () = &mut shutdown, if self.ending.is_none() => self.stop(Ok(())),
                () = overdue => self.send_overdue_alone(),
                event = self.jobs.join_next() => match event {
                    Some(event) => self.handle(event),
                    None => return self.ending.unwrap_or(Ok(())),
                },
            }
            if !self.ready.is_empty() {
                // The other tasks of the same answer may be just about to end, and join the batch.
                yield_now().await;
            }
            while let Some(event) = self.jobs.try_join_next() {
                self.handle(event);
            }
            // Shutdown may have begun during the yield.
            if self.ending.is_none() && shutdown.as_mut().now_or_never().is_some() {
                self.stop(Ok(()));
            }
            self.send_requests();
        }
    }

    fn stop(&mut self, ending: Result<(), ClientError>) {
        self.ending.get_or_insert(ending);
        if let Some(long_poll) = self.long_poll.take() {
            long_poll.abort();
        }
    }

    fn handle(&mut self, event: Result<Event, JoinError>) {
        match event {
            Ok(Event::Finished(result)) => {
                let timeout = LONGEST_BATCH_TIMEOUT.min(self.settings.lease / 3);
                let finished = Instant::now();
                self.ready.push_back(Unsent { result, finished, deadline: finished + timeout });
            }
            Ok(Event::Closed) => self.taken -= 1,
            Ok(Event::LongPollAnswered { reserved, tasks }) => {
                self.long_poll = None;
                match tasks {
                    Ok(tasks) => self.start_tasks(tasks, reserved),
                    Err(refusal) => self.stop(Err(refusal)),
                }
            }
            Ok(Event::BatchAnswered { number, reserved, reply }) => {
                self.start_tasks(reply.tasks, reserved);
                let mut receipts = reply.completed.iter();
                for unsent in self.batches.remove(&number).unwrap_or_default() {
                    // A request of its own finds out why it wasn't stored, or tries again.
                    let is_stored = receipts.next().is_some_and(|receipt| receipt.status == 200);
                    if !is_stored {
                        self.send_alone(unsent.result);
                    }
                }
            }
            // A handler's own panic is caught, but not one in dropping its future.
            Err(error) if error.is_panic() => self.taken -= 1,
            Err(_cancelled) => {}
        }
    }

    /// Starts an answer's tasks in the places that were reserved for it, and frees the rest.
    fn start_tasks(&mut self, tasks: Vec<OfferedTask>, reserved: usize) {
        self.taken -= reserved;
        for task in tasks.into_iter().take(reserved) {
            self.taken += 1;
            self.jobs.spawn(do_task(self.settings.clone(), task));
        }
    }

    /// The long poll goes first, while the ready results still hold their places. So it never takes
    /// those, and the batches never leave it without any.
    fn send_requests(&mut self) {
        if self.long_poll.is_none() {
            self.send_long_poll();
        }
        while self.next_batch_time().is_some_and(|time| time <= Instant::now()) {
            self.send_batch();
        }
    }

    /// A request and its commit cost as much as a dozen results. So a batch that would be much smaller
    /// than those under way waits for their answers, which bring more tasks and so more results.
    fn next_batch_time(&self) -> Option<Instant> {
        let oldest = self.ready.front().filter(|_| self.batches.len() < MAX_BATCHES)?;
        let under_way: usize = self.batches.values().map(Vec::len).sum();
        let is_worth_sending = self.ready.len() >= FULL_BATCH.min(under_way / 2);
        Some(if is_worth_sending { oldest.finished } else { oldest.finished + LONGEST_GATHERING })
    }

    fn send_long_poll(&mut self) {
        let reserved = self.reserve(self.settings.concurrency.div_ceil(2));
        if reserved == 0 {
            return;
        }
        let mut poll = Poll::new(&self.task_names);
        poll.max = reserved;
        poll.lease = self.settings.lease;
        let settings = self.settings.clone();
        self.long_poll = Some(self.jobs.spawn(async move {
            let tasks = until_answered(|| settings.client.poll(&poll, LONG_POLL)).await;
            if tasks.as_ref().is_ok_and(Vec::is_empty) {
                sleep(PAUSE_AFTER_EMPTY_POLL).await;
            }
            Event::LongPollAnswered { reserved, tasks }
        }));
    }

    fn send_batch(&mut self) {
        let free_batches = MAX_BATCHES - self.batches.len();
        let parts = (self.ready.len() / FULL_BATCH).clamp(1, free_batches);
        let count = self.ready.len().div_ceil(parts).min(MAX_PER_REQUEST);
        let batch: Vec<_> = self.ready.drain(..count).collect();
        self.taken -= count;
        let reserved = self.reserve(MAX_PER_REQUEST);
        let complete = batch
            .iter()
            .map(|Unsent { result, .. }| Completion { id: &result.id, outputs: &result.outputs });
        let request = PollRequest {
            tasks: if reserved == 0 { &[] } else { &self.task_names },
            max: reserved,
            lease: self.settings.lease.as_secs_f64(),
            wait: None,
            complete: complete.collect(),
        };
        let reply = self.settings.client.exchange(&request, Duration::ZERO);
        let number = self.batches_sent;
        self.batches_sent += 1;
        self.batches.insert(number, batch);
        self.jobs.spawn(async move {
            Event::BatchAnswered { number, reserved, reply: reply.await.unwrap_or_default() }
        });
    }

    /// Reserves up to `most` free places for one request, and returns how many. Zero once it stops.
    fn reserve(&mut self, most: usize) -> usize {
        if self.ending.is_some() {
            return 0;
        }
        let free = self.settings.concurrency.saturating_sub(self.taken);
        let reserved = free.min(most).min(MAX_PER_REQUEST);
        self.taken += reserved;
        reserved
    }

    fn next_deadline(&self) -> Option<Instant> {
        let oldest = self.batches.values().filter_map(|batch| batch.first());
        let deadlines = oldest.chain(self.ready.front()).map(|unsent| unsent.deadline);
        deadlines.chain(self.next_batch_time()).min()
    }

    /// A batch that is overdue stays under way and keeps its places, because it may yet bring tasks.
    fn send_overdue_alone(&mut self) {
        let now = Instant::now();
        let is_overdue = |unsent: &Unsent| unsent.deadline <= now;
        let count = self.ready.partition_point(is_overdue);
        let mut overdue: Vec<_> = self.ready.drain(..count).collect();
        self.taken -= count;
        for batch in self.batches.values_mut() {
            if batch.first().is_some_and(is_overdue) {
                overdue.append(batch);
            }
        }
        for unsent in overdue {
            self.send_alone(unsent.result);
        }
    }

    /// The result takes a place even if none is free. So a worker whose results aren't stored asks
    /// for fewer tasks, and results can't pile up.
    fn send_alone(&mut self, result: TaskResult) {
        self.taken += 1;
        let settings = self.settings.clone();
        self.jobs.spawn(async move {
            attempt::send_alone(&settings.client, result).await;
            Event::Closed
        });
    }
}

async fn do_task(settings: Arc<Settings>, task: OfferedTask) -> Event {
    let Settings { client, handlers, lease, .. } = &*settings;
    let Some(handler) = handlers.get(&task.task) else { return Event::Closed };
    match attempt::run(client, handler, task, *lease).await {
        Some(result) if result.outputs.byte_len() <= MAX_RESULT_BYTES => Event::Finished(result),
        Some(large) => {
            attempt::send_alone(client, large).await;
            Event::Closed
        }
        None => Event::Closed,
    }
}
