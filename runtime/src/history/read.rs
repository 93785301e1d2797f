//! Reads a page of an instance's events from the tables.

use std::{collections::BTreeMap, fmt::Display};

use advm_protocol::{EventKind, HistoryEntry, HistoryPage, InstanceId, Values, parse_document};
use advm_store::{
    contract::queries::Queries,
    time::{Time, system_time},
};

use crate::{error::Error, history::large_values::References};

const PAGE_BYTES: usize = 16 << 20;

/// One event's line.
struct Line<'a> {
    seq: u64,
    time: Time,
    text: &'a str,
}

struct Reader<'a> {
    queries: &'a dyn Queries,
    id: &'a InstanceId,
    /// The values of the events that others have referred to. `None` for one that has been removed.
    referred_to: BTreeMap<u64, Option<Values>>,
}

/// The events after the one numbered `after`.
pub(crate) async fn read_history(
    queries: &dyn Queries,
    id: &InstanceId,
    mut after: u64,
    limit: usize,
) -> Result<HistoryPage, Error> {
    let mut reader = Reader { queries, id, referred_to: BTreeMap::new() };
    let mut page = HistoryPage::default();
    let mut bytes = 0;
    while page.events.len() < limit && bytes < PAGE_BYTES {
        let Some(chunk) = queries.history_after(id, after).await? else { break };
        let before = after;
        for line in reader.lines(&chunk)?.into_iter().filter(|line| line.seq > before) {
            if page.events.len() == limit || bytes >= PAGE_BYTES {
                break;
            }
            let entry = reader.entry(&line).await?;
            bytes += line.text.len().max(entry.kind.values().map_or(0, Values::byte_len));
            after = line.seq;
            page.events.push(entry);
        }
        if after == before {
            return Err(reader.damaged("it is out of order"));
        }
    }
    page.next = (after < queries.history_length(id).await?).then(|| after.to_string());
    Ok(page)
}

impl Reader<'_> {
    fn lines<'c>(&self, chunk: &'c str) -> Result<Vec<Line<'c>>, Error> {
        let mut lines = Vec::new();
        let mut next = (0_u64, 0);
        for text in chunk.lines() {
            match text.strip_prefix('@') {
                Some(heading) => next = parse_heading(heading).ok_or_else(|| self.damaged(text))?,
                None => {
                    lines.push(Line { seq: next.0, time: next.1, text });
                    next.0 = next.0.saturating_add(1);
                }
            }
        }
        Ok(lines)
    }

    async fn entry(&mut self, line: &Line<'_>) -> Result<HistoryEntry, Error> {
        let (mut event, references) = self.parse(line)?;
        let mut values_omitted = line.text.starts_with('-');
        for (name, (seq, earlier_name)) in references {
            let value = self.values_of(seq).await?.and_then(|it| it.get(&earlier_name).cloned());
            match (value, event.values_mut()) {
                (Some(value), Some(values)) => values.insert(name, value),
                _ => {
                    event = event.without_values();
                    values_omitted = true;
                    break;
                }
            }
        }
        let mut entry = HistoryEntry::new(line.seq, system_time(line.time), event);
        entry.values_omitted = values_omitted;
        Ok(entry)
    }

    async fn values_of(&mut self, seq: u64) -> Result<Option<Values>, Error> {
        if let Some(values) = self.referred_to.get(&seq) {
            return Ok(values.clone());
        }
        let chunk = self.queries.history_after(self.id, seq.saturating_sub(1)).await?;
        let chunk = chunk.unwrap_or_default();
        let line = self.lines(&chunk)?.into_iter().find(|line| line.seq == seq);
        let event = line.map(|line| self.parse(&line)).transpose()?;
        let values = event.and_then(|(event, _)| event.values().cloned());
        self.referred_to.insert(seq, values.clone());
        Ok(values)
    }

    fn parse(&self, line: &Line<'_>) -> Result<(EventKind, References), Error> {
        let (references, json) = match line.text.strip_prefix('*') {
            Some(rest) => {
                let (references, json) = rest.split_once('\t').unwrap_or((rest, ""));
                (serde_json::from_str(references).map_err(|cause| self.damaged(cause))?, json)
            }
            None => (References::new(), line.text.strip_prefix('-').unwrap_or(line.text)),
        };
        Ok((parse_document(json).map_err(|cause| self.damaged(cause))?, references))
    }

    fn damaged(&self, cause: impl Display) -> Error {
        Error::Damaged(format!("the history of `{}` can't be read: {cause}", self.id))
    }
}

fn parse_heading(heading: &str) -> Option<(u64, Time)> {
    let (seq, time) = heading.split_once(' ')?;
    seq.parse().ok().zip(time.parse().ok())
}
