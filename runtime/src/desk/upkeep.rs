//! What the desk does unasked: timers, leases and timeouts, retention, and recovery at the start.

use std::time::Duration;

use super::{
    Clock, Session,
    session::{Memory, Release},
};
use crate::{
    Error,
    store::{BACKLOG, Time},
};

/// So that a backlog doesn't hold up one commit for long.
const MAX_PER_COMMIT: usize = 512;
/// So that a million timers that are due together don't wake a million instances at once.
const MAX_DUE_IN_FLIGHT: usize = 2048;

impl Session<'_> {
    /// At the start, and whenever the shards held change. Loads no instance: each wakes for its mail.
    pub(super) fn recover(&mut self) -> Result<(), Error> {
        for key in self.store.locally_held_tasks()? {
            if !self.memory.running_handlers.contains_key(&key) {
                self.take_back_task(&key)?;
            }
        }
        self.find_ready_names()?;
        (self.memory.should_dispatch, self.memory.has_backlog) = (true, true);
        self.refresh_next_due().map(drop)
    }

    pub(super) fn upkeep(&mut self) -> Result<(), Error> {
        if self.memory.next_upkeep().is_some_and(|due| due <= self.now) {
            self.releases.extend(
                self.store
                    .take_envelopes(self.now, MAX_PER_COMMIT)?
                    .into_iter()
                    .map(Release::DueEnvelope),
            );
            for _ in 0..MAX_PER_COMMIT {
                let Some((_, key)) = self
                    .store
                    .next_task_to_wake()?
                    .filter(|(time, _)| *time <= self.now && !self.is_full())
                else {
                    break;
                };
                self.wake_task(&key)?;
            }
            self.refresh_next_due()?;
        }
        match self.settings.retention {
            Some(retention) if self.memory.next_purge <= self.now => self.purge(retention),
            _ => Ok(()),
        }
    }

    pub(super) fn refresh_next_due(&mut self) -> Result<Option<Time>, Error> {
        let task = self.store.next_task_to_wake()?.map(|(time, _)| time);
        let envelope = self.store.next_envelope_due()?;
        self.memory.has_backlog &= envelope == Some(BACKLOG);
        self.memory.next_due = envelope.into_iter().chain(task).min();
        Ok(self.memory.next_due)
    }

    fn purge(&mut self, retention: Duration) -> Result<(), Error> {
        let expired = self
            .store
            .ended_by(self.now.saturating_sub(Clock::after(0, retention)), MAX_PER_COMMIT)?;
        expired.iter().try_for_each(|id| self.store.remove_instance(id))?;
        if expired.len() < MAX_PER_COMMIT {
            self.memory.next_purge = Clock::after(self.now, Duration::from_secs(1));
        }
        Ok(())
    }
}

impl Memory {
    /// While too much is in flight, the commits of those instances bring the clerk back here.
    pub fn next_upkeep(&self) -> Option<Time> {
        self.next_due.filter(|_| self.due_in_flight.len() < MAX_DUE_IN_FLIGHT)
    }
}
