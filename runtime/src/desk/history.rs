//! An instance's events, in chunks of lines.
//!
//! Each event is a line of JSON, with a `-` in front if its values were left out. Before a commit's
//! events comes `@SEQ TIME`: the number of the first, and the microseconds since 1970.

use std::{fmt::Display, mem, sync::Arc};

use advm_protocol::{Event, EventKind, HistoryEntry, HistoryPage, InstanceId, parse_document};

use super::{Desk, Session, metrics::EventCounts, session::Release};
use crate::{
    Error,
    store::{CHUNK_BYTES, Time, system_time},
};

/// An endless process must not fill the disk, so its oldest events go.
const MAX_EVENTS: u64 = 1_000_000;
/// A loop over a large value would otherwise write gigabytes in one turn.
const VALUE_BYTES_PER_COMMIT: usize = 16 << 20;
const USUAL_EVENT_BYTES: usize = 160;
const PAGE_BYTES: usize = 16 << 20;

/// A commit's events, made ready on their instance's thread, so that the one clerk has less to do.
#[derive(Default)]
pub(crate) struct Digest {
    pub(super) counts: EventCounts,
    /// Each with how many lines it has.
    chunks: Vec<(u64, String)>,
    /// Only if there is an observer.
    events: Vec<EventKind>,
}

impl Desk {
    pub fn digest(&self, events: Vec<EventKind>) -> Result<Digest, Error> {
        Digest::new(self.settings.keeps_the_past, self.settings.is_observed, events)
    }
}

impl Digest {
    pub(super) fn new(
        is_kept: bool,
        is_observed: bool,
        events: Vec<EventKind>,
    ) -> Result<Self, Error> {
        let chunks = if is_kept { chunks(&events)? } else { Vec::new() };
        Ok(Self {
            counts: EventCounts::of(&events),
            chunks,
            events: if is_observed { events } else { Vec::new() },
        })
    }
}

impl Session<'_> {
    pub(super) fn record_events(
        &mut self,
        id: &InstanceId,
        activity: &Arc<str>,
        depth: usize,
        Digest { counts, chunks, events }: Digest,
    ) -> Result<(), Error> {
        for (count, mut lines) in chunks {
            let before = self.store.history_length(id)?;
            let last = before + count;
            lines.insert_str(0, &format!("@{} {}\n", before + 1, self.now));
            self.bytes += lines.len();
            self.store.put_history(id, last, lines)?;
            if last > MAX_EVENTS {
                self.store.trim_history(id, last - MAX_EVENTS)?;
            }
        }
        self.tally.events.add(&counts);
        let events =
            events.into_iter().map(|kind| Event::new(id.clone(), activity.clone(), depth, kind));
        self.releases.extend(events.map(Release::Event));
        Ok(())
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
            let (mut seq, mut time) = (0_u64, 0);
            for line in chunk.lines() {
                if let Some(heading) = line.strip_prefix('@') {
                    (seq, time) = parse_heading(heading).ok_or_else(|| damaged(id, line))?;
                    continue;
                }
                if seq > after && page.events.len() < limit {
                    let json = line.strip_prefix('-');
                    let kind =
                        parse_document(json.unwrap_or(line)).map_err(|it| damaged(id, it))?;
                    let mut entry = HistoryEntry::new(seq, system_time(time), kind);
                    (entry.values_omitted, after) = (json.is_some(), seq);
                    page.events.push(entry);
                }
                seq = seq.saturating_add(1);
            }
            if after == before {
                return Err(damaged(id, "it is out of order"));
            }
        }
        page.next = (after < self.store.history_length(id)?).then(|| after.to_string());
        Ok(page)
    }
}

fn chunks(events: &[EventKind]) -> Result<Vec<(u64, String)>, Error> {
    let (mut chunks, mut lines, mut value_bytes) = (Vec::new(), 0, 0);
    let mut chunk = Vec::with_capacity(CHUNK_BYTES.min(events.len() * USUAL_EVENT_BYTES));
    for (index, kind) in events.iter().enumerate() {
        let values = kind.values().filter(|values| !values.is_empty());
        value_bytes += values.map_or(0, |values| values.byte_len());
        let written = if value_bytes > VALUE_BYTES_PER_COMMIT && values.is_some() {
            chunk.push(b'-');
            serde_json::to_writer(&mut chunk, &kind.without_values())
        } else {
            serde_json::to_writer(&mut chunk, kind)
        };
        written.map_err(unwritable)?;
        chunk.push(b'\n');
        lines += 1;
        if chunk.len() >= CHUNK_BYTES || index + 1 == events.len() {
            let text = String::from_utf8(mem::take(&mut chunk)).map_err(unwritable)?;
            chunks.push((mem::take(&mut lines), text));
        }
    }
    Ok(chunks)
}

fn parse_heading(heading: &str) -> Option<(u64, Time)> {
    let (seq, time) = heading.split_once(' ')?;
    seq.parse().ok().zip(time.parse().ok())
}

fn damaged(id: &InstanceId, cause: impl Display) -> Error {
    Error::Damaged(format!("the history of `{id}` can't be read: {cause}"))
}

fn unwritable(cause: impl Display) -> Error {
    Error::Store(cause.to_string())
}
