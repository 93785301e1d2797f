//! The database itself. Each statement takes effect at one instant.

use std::{sync::Arc, time::Duration};

use advm_store::{
    batch::{Batch, JournalRow},
    cluster::session::FenceId,
    shard::shard_of,
    time::{Time, after},
};
use parking_lot::Mutex;
use tokio::{sync::mpsc, time::sleep};

use crate::{
    store::{
        members::Members,
        tables::Tables,
        writes::{apply, broken_key, changed_instances},
    },
    world::{clock::Clock, fault::Fault, promise::Promise, state::World},
};

pub struct Server {
    pub clock: Arc<Clock>,
    pub data: Mutex<Data>,
}

pub struct Data {
    world: Arc<World>,
    pub tables: Tables,
    pub members: Members,
    pub is_down: bool,
    /// Rises when all connections break.
    pub generation: u64,
    /// As the clock showed when the present statement began.
    pub now: Time,
    listeners: Vec<mpsc::UnboundedSender<String>>,
}

impl Server {
    pub fn new(world: Arc<World>) -> Arc<Self> {
        let data = Data {
            world: world.clone(),
            tables: Tables::default(),
            members: Members::default(),
            is_down: false,
            generation: 0,
            now: 0,
            listeners: Vec::new(),
        };
        Arc::new(Self { clock: Clock::new(world), data: Mutex::new(data) })
    }

    pub fn execute<T>(&self, statement: impl FnOnce(&mut Data) -> T) -> T {
        let mut data = self.data.lock();
        data.now = self.clock.now();
        statement(&mut data)
    }

    pub fn read<T>(&self, read: impl FnOnce(&Tables) -> T) -> T {
        read(&self.data.lock().tables)
    }

    /// To a synchronous standby, which therefore has every commit.
    pub async fn fail_over(&self, downtime: Duration) {
        let was_down = self.execute(|data| std::mem::replace(&mut data.is_down, true));
        if was_down {
            return;
        }
        self.execute(|data| {
            data.world.note_fault(Fault::DatabaseFailover, format!("down for {downtime:?}"));
            data.generation += 1;
            data.listeners.clear();
        });
        sleep(downtime).await;
        self.execute(|data| {
            data.is_down = false;
            data.members.fail_over(after(0, data.world.millis(0..=600)), data.now);
        });
    }
}

impl Data {
    pub fn write(&mut self, journal: FenceId, batch: &Batch) -> Result<(), String> {
        if let Some(cause) = broken_key(&self.tables, journal, batch) {
            let evidence = format!("the database refuses a commit, because {cause}");
            self.world.breach(Promise::NodesStaySound, None, evidence);
            return Err(cause);
        }
        let journal_bytes = batch.journal_row.as_ref().map(|row| &row.writes);
        let messages = Vec::from_iter(batch.new_messages.iter().map(|it| (it.number, &it.to)));
        self.world.add_to_digest((journal, journal_bytes, messages, &batch.checkpoint.pages));
        self.world.add_to_digest(&batch.removed_messages);
        apply(&mut self.tables, journal, batch);
        Ok(())
    }

    /// No real database checks this. It shows whether the fences do their job.
    pub fn check_writer(&self, fence: FenceId, batch: &Batch) {
        let node = self.members.fence_owners[&fence];
        for id in changed_instances(&self.tables, batch) {
            if !self.members.holds(node, shard_of(id.as_str())) {
                let evidence = format!("member {node} writes it, but doesn't hold its shard");
                self.world.breach(Promise::OneWriter, Some(id.as_str()), evidence);
            }
        }
    }

    pub fn abandoned_journal(&self) -> Option<FenceId> {
        let mut fences = self.tables.journal.keys().map(|(fence, _)| *fence);
        fences.find(|fence| self.members.fence_count(*fence).is_none())
    }

    pub fn journal(&self, fence: FenceId) -> Vec<JournalRow> {
        let rows = self.tables.journal.range((fence, i64::MIN)..=(fence, i64::MAX));
        rows.map(|(_, row)| row.clone()).collect()
    }

    /// Returns whether it had any rows.
    pub fn take_journal(&mut self, fence: FenceId, damaged_rows: &[i64]) -> bool {
        let rows = self.journal(fence);
        self.tables.journal.retain(|(other, _), _| *other != fence);
        let damaged = rows.iter().filter(|row| damaged_rows.contains(&row.number));
        self.tables.damaged_journal.extend(damaged.cloned());
        !rows.is_empty()
    }

    /// What waits in the channel is bounded by the length of a run.
    pub fn listen(&mut self) -> mpsc::UnboundedReceiver<String> {
        let (listener, notifications) = mpsc::unbounded_channel();
        self.listeners.push(listener);
        notifications
    }

    pub fn notify(&mut self, text: &str) {
        self.listeners.retain(|listener| listener.send(text.into()).is_ok());
    }
}
