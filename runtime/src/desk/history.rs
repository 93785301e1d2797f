//! An instance's events, as JSON in chunks.

use std::sync::Arc;

use advm_protocol::{Event, EventKind, HistoryEntry, HistoryPage, InstanceId, parse_document};

use super::{Session, session::Release, system_time};
use crate::Error;

/// An endless process must not fill the disk, so its oldest events go.
const MAX_EVENTS: u64 = 1_000_000;
/// A loop over a large value would otherwise write gigabytes in one turn.
const VALUE_BYTES_PER_COMMIT: usize = 16 << 20;
const CHUNK_BYTES: usize = 64 << 10;
const PAGE_BYTES: usize = 16 << 20;

impl Session<'_> {
    pub(super) fn record_events(
        &mut self,
        id: &InstanceId,
        activity: &Arc<str>,
        depth: usize,
        events: Vec<EventKind>,
    ) -> Result<(), Error> {
        if self.settings.keeps_the_past && !events.is_empty() {
            self.append_history(id, &events)?;
        }
        self.publish(id, activity, depth, events);
        Ok(())
    }

    pub(super) fn publish(
        &mut self,
        id: &InstanceId,
        activity: &Arc<str>,
        depth: usize,
        events: Vec<EventKind>,
    ) {
        self.tally.count(&events);
        if self.settings.is_observed {
            self.releases.extend(
                events.into_iter().map(|kind| {
                    Release::Event(Event::new(id.clone(), activity.clone(), depth, kind))
                }),
            );
        }
    }

    /// The events after the one numbered `after`.
    pub fn history(
        &mut self,
        id: &InstanceId,
        mut after: u64,
        limit: usize,
    ) -> Result<HistoryPage, Error> {
        let mut page = HistoryPage::default();
        let mut bytes = 0;
        while page.events.len() < limit && bytes < PAGE_BYTES {
            let Some(chunk) = self.store.history_after(id, after)? else { break };
            bytes += chunk.len();
            let before = after;
            for line in chunk.lines() {
                let entry: HistoryEntry =
                    parse_document(line).map_err(|error| Error::Damaged(error.to_string()))?;
                if entry.seq > after && page.events.len() < limit {
                    after = entry.seq;
                    page.events.push(entry);
                }
            }
            if after == before {
                return Err(Error::Damaged(format!("the history of `{id}` is out of order")));
            }
        }
        page.next = (after < self.store.history_length(id)?).then(|| after.to_string());
        Ok(page)
    }

    fn append_history(&mut self, id: &InstanceId, events: &[EventKind]) -> Result<(), Error> {
        let mut seq = self.store.history_length(id)?;
        let last = seq + events.len() as u64;
        let (mut chunk, mut value_bytes) = (String::new(), 0);
        for kind in events {
            seq += 1;
            let mut entry = HistoryEntry::new(seq, system_time(self.now), kind.clone());
            if let Some(values) = entry.kind.values_mut() {
                value_bytes += values.byte_len();
                entry.values_omitted =
                    value_bytes > VALUE_BYTES_PER_COMMIT && !std::mem::take(values).is_empty();
            }
            chunk +=
                &serde_json::to_string(&entry).map_err(|error| Error::Store(error.to_string()))?;
            chunk.push('\n');
            if chunk.len() >= CHUNK_BYTES || seq == last {
                self.bytes += chunk.len();
                self.store.put_history(id, seq, std::mem::take(&mut chunk))?;
            }
        }
        if last > MAX_EVENTS {
            self.store.trim_history(id, last - MAX_EVENTS)?;
        }
        Ok(())
    }
}
