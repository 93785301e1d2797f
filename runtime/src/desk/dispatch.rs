//! Hands ready tasks to handlers and waiting workers, in the commit that made them ready.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::{
    Clock, Session,
    session::{Memory, Release},
};
use crate::{
    Error,
    plan::TaskInfo,
    store::{TaskKey, TaskRecord, TaskState},
};

const MAX_POLLERS: usize = 10_000;
/// Further tasks wait in the store, by priority.
const MAX_RUNNING_HANDLERS: usize = 10_000;
const REPLY_BYTES: usize = 16 << 20;

pub(crate) type Leased = (TaskRecord, TaskInfo);

/// What a worker asks for.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Wish {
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
        let names = names.into_iter().map(|name| name.as_ref().into()).collect();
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

    pub(super) fn dispatch(&mut self) -> Result<(), Error> {
        if !self.memory.should_dispatch {
            return Ok(());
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
        self.memory.should_dispatch = self.is_full();
        Ok(())
    }

    pub(super) fn find_ready_names(&mut self) -> Result<(), Error> {
        self.memory.ready_names.extend(self.store.ready_task_names()?.into_iter().map(Arc::from));
        Ok(())
    }

    fn dispatch_to_handlers(&mut self) -> Result<(), Error> {
        let handled = self
            .memory
            .ready_names
            .iter()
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
        let (Wish { names, max, bytes: max_bytes, .. }, lease) =
            (wish, is_leased.then_some(wish.lease));
        let mut firsts = BTreeMap::new();
        for name in names.iter().filter(|_| *max > 0) {
            firsts.extend(self.first_ready(name)?.map(|first| (first.0.rank(), first)));
        }
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while let Some((_, (mut task, info))) = firsts
            .pop_first()
            .filter(|_| taken.len() < *max && bytes < *max_bytes && !self.is_full())
        {
            task.state = lease.map_or(TaskState::HeldLocally, |lease| TaskState::Leased {
                until: Clock::after(self.now, lease),
            });
            (task.lease, task.attempt) =
                (Clock::after(0, lease.unwrap_or_default()), task.attempt.saturating_add(1));
            self.spans.extend(task.begin_attempt(&info, self.now));
            self.tally
                .task_waits
                .push(Duration::from_micros((self.now - task.offered).max(0).cast_unsigned()));
            self.save_task(&task)?;
            firsts.extend(self.first_ready(&task.name)?.map(|first| (first.0.rank(), first)));
            bytes += task.inputs.byte_len();
            taken.push((task, info));
        }
        Ok(taken)
    }

    fn first_ready(&mut self, name: &str) -> Result<Option<Leased>, Error> {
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

impl Memory {
    pub fn stop_handler(&mut self, key: &TaskKey) {
        self.should_dispatch |= self.running_handlers.len() >= MAX_RUNNING_HANDLERS;
        if let Some(handler) = self.running_handlers.remove(key) {
            handler.abort();
        }
    }
}
