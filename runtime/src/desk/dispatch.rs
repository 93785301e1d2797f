//! Hands ready tasks to handlers and waiting workers, in the commit that made them ready.

use std::{collections::BTreeMap, mem, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::{
    Clock, Session,
    session::{Memory, Release},
};
use crate::{
    Error,
    store::{TaskKey, TaskRecord, TaskState},
};
use advm_model::plan::TaskInfo;

const MAX_POLLERS: usize = 10_000;
/// Further tasks wait in the store, by priority.
const MAX_RUNNING_HANDLERS: usize = 10_000;
const REPLY_BYTES: usize = 16 << 20;

pub(crate) type Leased = (Arc<TaskRecord>, TaskInfo);
type Candidate = (TaskRecord, TaskInfo);
/// A transaction's new tasks, by name. They are saved once it is known who takes them, which spares
/// most a stay in the store's queue.
pub(super) type NewTasks = BTreeMap<Arc<str>, Vec<Candidate>>;

/// The tasks of one name.
struct Queue<'a> {
    name: &'a Arc<str>,
    first_stored: Option<Candidate>,
    /// The first is last.
    new: Vec<Candidate>,
}

/// What a worker asks for.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Wish {
    /// Each once.
    pub names: Vec<Arc<str>>,
    pub max: usize,
    /// No more tasks are added once their inputs come to this much.
    pub bytes: usize,
    pub lease: Duration,
}

/// A worker that waits for tasks.
pub(crate) struct Poller {
    pub wish: Wish,
    /// Whether it stays when there is nothing for it.
    pub waits: bool,
    pub reply: oneshot::Sender<Result<Vec<Leased>, Error>>,
}

impl Wish {
    pub fn new(
        names: impl IntoIterator<Item = impl AsRef<str>>,
        max: usize,
        lease: Duration,
    ) -> Self {
        let mut names: Vec<_> = names.into_iter().map(|name| Arc::from(name.as_ref())).collect();
        names.sort();
        names.dedup();
        Self { names, max, bytes: REPLY_BYTES, lease }
    }
}

impl Session<'_> {
    pub fn add_poller(&mut self, poller: Poller) -> Result<(), Error> {
        let pollers = &mut self.memory.pollers;
        if pollers.len() >= MAX_POLLERS {
            pollers.retain(|poller| !poller.reply.is_closed());
        }
        if pollers.len() >= MAX_POLLERS {
            return Err(Error::Overloaded(format!("{MAX_POLLERS} workers are waiting already")));
        }
        pollers.push_back(poller);
        self.memory.should_dispatch = true;
        Ok(())
    }

    pub(super) fn hold_for_dispatch(&mut self, task: TaskRecord, info: TaskInfo) {
        self.bytes += task.inputs.byte_len();
        self.memory.should_dispatch = true;
        match self.new_tasks.get_mut(&task.name) {
            Some(tasks) => tasks.push((task, info)),
            None => _ = self.new_tasks.insert(task.name.clone(), vec![(task, info)]),
        }
    }

    pub(super) fn dispatch(&mut self) -> Result<(), Error> {
        if !self.memory.should_dispatch {
            return Ok(());
        }
        for tasks in self.new_tasks.values_mut() {
            tasks.sort_unstable_by(|(one, _), (other, _)| other.order(one));
        }
        self.dispatch_to_handlers()?;
        // Whoever has waited longest is served first.
        for _ in 0..self.memory.pollers.len() {
            if self.is_full() {
                break;
            }
            let Some(poller) =
                self.memory.pollers.pop_front().filter(|poller| !poller.reply.is_closed())
            else {
                continue;
            };
            match self.take_tasks(&poller.wish, true) {
                Ok(tasks) if tasks.is_empty() && poller.waits => {
                    self.memory.pollers.push_back(poller)
                }
                Ok(tasks) => self.releases.push(Release::Tasks(poller, tasks)),
                Err(error) => {
                    _ = poller.reply.send(Err(error.clone()));
                    return Err(error);
                }
            }
        }
        let is_cut_short = self.is_full();
        for (task, _) in mem::take(&mut self.new_tasks).into_values().flatten() {
            self.save_task(task)?;
        }
        self.memory.should_dispatch = is_cut_short;
        Ok(())
    }

    pub(super) fn find_ready_names(&mut self) -> Result<(), Error> {
        self.memory.ready_names.extend(self.store.ready_task_names()?.into_iter().map(Arc::from));
        Ok(())
    }

    fn dispatch_to_handlers(&mut self) -> Result<(), Error> {
        let stored = &self.memory.ready_names;
        let handled =
            (stored.iter().chain(self.new_tasks.keys().filter(|it| !stored.contains(*it))))
                .filter(|name| self.settings.handled_tasks.contains(&***name));
        let room = MAX_RUNNING_HANDLERS.saturating_sub(self.memory.running_handlers.len());
        let wish = Wish {
            names: handled.cloned().collect(),
            max: room,
            bytes: usize::MAX,
            lease: Duration::ZERO,
        };
        let tasks = self.take_tasks(&wish, false)?;
        self.releases.extend(tasks.into_iter().map(Release::StartHandler));
        Ok(())
    }

    /// The first by rank across all names, each for one more attempt. A handler needs no lease.
    fn take_tasks(&mut self, wish: &Wish, is_leased: bool) -> Result<Vec<Leased>, Error> {
        let mut queues = Vec::new();
        for name in wish.names.iter().filter(|_| wish.max > 0) {
            let new = self.new_tasks.get_mut(name).map(mem::take).unwrap_or_default();
            let queue = Queue { name, first_stored: self.first_ready(name)?, new };
            queues.extend(queue.first().is_some().then_some(queue));
        }
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while taken.len() < wish.max && bytes < wish.bytes && !self.is_full() {
            let firsts = queues.iter().enumerate().filter_map(|(at, it)| Some((at, it.first()?)));
            let Some((at, _)) = firsts.min_by(|(_, one), (_, other)| one.order(other)) else {
                break;
            };
            let queue = &mut queues[at];
            let is_stored = queue.is_stored_first();
            let Some(first) = (if is_stored { queue.first_stored.take() } else { queue.new.pop() })
            else {
                break;
            };
            bytes += first.0.inputs.byte_len();
            taken.push(self.hand_out(first, is_leased.then_some(wish.lease))?);
            if is_stored {
                queue.first_stored = self.first_ready(queue.name)?;
            }
        }
        let left = queues.into_iter().filter(|queue| !queue.new.is_empty());
        self.new_tasks.extend(left.map(|queue| (queue.name.clone(), queue.new)));
        Ok(taken)
    }

    fn hand_out(
        &mut self,
        (mut task, info): Candidate,
        lease: Option<Duration>,
    ) -> Result<Leased, Error> {
        task.state = lease.map_or(TaskState::HeldLocally, |lease| TaskState::Leased {
            until: Clock::after(self.now, lease),
        });
        (task.lease, task.attempt) =
            (Clock::after(0, lease.unwrap_or_default()), task.attempt.saturating_add(1));
        self.spans.extend(task.begin_attempt(&info, self.now));
        let wait = (self.now - task.offered).max(0).cast_unsigned();
        self.tally.task_waits.push(Duration::from_micros(wait));
        let task = Arc::new(task);
        self.save_task(task.clone())?;
        Ok((task, info))
    }

    fn first_ready(&mut self, name: &str) -> Result<Option<Candidate>, Error> {
        while self.memory.ready_names.contains(name) {
            match self.store.ready_task(name)? {
                None => _ = self.memory.ready_names.remove(name),
                Some(key) => {
                    if let Some(task) = self.usable_task(&key)? {
                        return Ok(Some(task));
                    }
                }
            }
        }
        Ok(None)
    }
}

impl Queue<'_> {
    fn is_stored_first(&self) -> bool {
        let Some((stored, _)) = &self.first_stored else { return false };
        self.new.last().is_none_or(|(new, _)| stored.order(new).is_lt())
    }

    fn first(&self) -> Option<&TaskRecord> {
        let first =
            if self.is_stored_first() { self.first_stored.as_ref() } else { self.new.last() };
        first.map(|(task, _)| task)
    }
}

impl Memory {
    pub fn stop_handler(&mut self, key: &TaskKey) {
        self.should_dispatch |= self.running_handlers.len() >= MAX_RUNNING_HANDLERS;
        if let Some(handler) = self.running_handlers.remove(key) {
            handler.abort();
        }
    }
}
