//! Turns a commit's events into lines.

use std::{io::Write, mem};

use advm_protocol::{EventKind, Value};
use advm_store::{
    batch::{CHUNK_BYTES, HistoryChunk},
    time::Time,
};

use crate::history::large_values::{HistoryValues, References};

/// A loop over large values would otherwise write gigabytes in one turn.
const VALUE_BYTES_PER_COMMIT: usize = 16 << 20;
const USUAL_EVENT_BYTES: usize = 192;

/// The events follow the one numbered `after`. Without `large_values`, each holds all its values.
pub(crate) fn write_chunks(
    events: &[EventKind],
    after: u64,
    time: Time,
    mut large_values: Option<&mut HistoryValues>,
) -> Vec<HistoryChunk> {
    let mut chunks = Vec::new();
    let mut text = Vec::with_capacity(CHUNK_BYTES.min(events.len() * USUAL_EVENT_BYTES));
    let mut value_bytes = 0;
    let last = after + events.len() as u64;
    for (seq, event) in (after + 1..).zip(events) {
        if text.is_empty() {
            _ = writeln!(text, "@{seq} {time}");
        }
        let values = event.values().filter(|values| !values.is_empty());
        value_bytes += values.map_or(0, |values| values.byte_len());
        match (values, &mut large_values) {
            (Some(_), _) if value_bytes > VALUE_BYTES_PER_COMMIT => {
                text.push(b'-');
                write_json(&mut text, &event.without_values());
            }
            (Some(values), Some(large_values)) => {
                write_with_references(&mut text, event, large_values.find_repeats(seq, values));
            }
            _ => write_json(&mut text, event),
        }
        text.push(b'\n');
        if text.len() >= CHUNK_BYTES || seq == last {
            let lines = String::from_utf8(mem::take(&mut text)).expect("JSON is UTF-8");
            chunks.push(HistoryChunk { last: seq, lines });
        }
    }
    chunks
}

fn write_with_references(text: &mut Vec<u8>, event: &EventKind, references: References) {
    if references.is_empty() {
        return write_json(text, event);
    }
    let mut event = event.clone();
    if let Some(values) = event.values_mut() {
        for name in references.keys() {
            values.insert(name.clone(), Value::NULL);
        }
    }
    text.push(b'*');
    write_json(text, &references);
    text.push(b'\t');
    write_json(text, &event);
}

fn write_json(text: &mut Vec<u8>, item: &impl serde::Serialize) {
    serde_json::to_writer(text, item).expect("events have only text as keys, and memory takes all");
}
