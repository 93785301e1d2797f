//! The actions that a run started, as `--json` prints them.

use advm_runtime::{Event, EventKind, Outcome, Values};
use serde::Serialize;

/// An endless loop must not fill the memory. Later entries are only counted.
const MAX_TRACE_BYTES: usize = 256 << 20;

#[derive(Default)]
pub(super) struct Trace {
    /// As JSON, with commas between.
    entries: String,
    omitted: u64,
}

#[derive(Serialize)]
struct TraceEntry<'a> {
    activity: &'a str,
    action: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<&'a str>,
    inputs: &'a Values,
}

impl Trace {
    pub fn add(&mut self, event: &Event) {
        let EventKind::ActionStarted { action, label, inputs, .. } = &event.kind else { return };
        if self.entries.len() > MAX_TRACE_BYTES {
            self.omitted += 1;
            return;
        }
        if !self.entries.is_empty() {
            self.entries.push(',');
        }
        let entry =
            TraceEntry { activity: &event.activity, action, label: label.as_deref(), inputs };
        self.entries += &serde_json::to_string(&entry).unwrap_or_default();
    }

    /// Both as one line of JSON.
    pub fn with_outcome(self, outcome: &Outcome) -> String {
        let Self { entries, omitted } = self;
        let mut json = serde_json::to_string(outcome).unwrap_or_default();
        json.pop();
        if omitted > 0 {
            json += &format!(r#","trace_omitted":{omitted}"#);
        }
        json + r#","trace":["# + &entries + "]}\n"
    }
}
