//! Reads a snapshot from its pages, and writes the pages that have changed.

use advm_protocol::{Value, codec::decode};
use advm_store::{
    error::{StoreError, StoreResult},
    records::page::{
        FIRST_COMPLETIONS, FIRST_LARGE_VALUE, HEAD, HISTORY_VALUES, OUTPUTS, Page, SIGNAL_FLOW,
        SIGNALS,
    },
};
use advm_vm::{
    Activity, HoldsLargeValues, LargeValue, SavedActivity, SavedNode, SegmentedOutputs, Snapshot,
    TurnContext, ValuePlace,
};
use serde::{Deserialize, Serialize};

use crate::{
    history::large_values::HistoryValues,
    snapshot::{completions::CompletionPages, large_values::PageWriter, signal_flow::SignalFlow},
};

/// What the store has of one instance's snapshot.
#[derive(Default)]
pub(crate) struct SnapshotPages {
    writer: PageWriter,
    completions: CompletionPages,
    /// Whether a `Payload::Continue` is on its way to the instance.
    pub is_continuing: bool,
    pub signal_flow: SignalFlow,
    saved_signal_flow: SignalFlow,
    pub history_values: HistoryValues,
}

#[derive(Serialize, Deserialize)]
struct Head {
    activity: SavedActivity,
    is_continuing: bool,
    nodes: Vec<SavedNode>,
}

pub(crate) fn does_not_fit() -> StoreError {
    StoreError::Unreadable("the snapshot doesn't fit its model".into())
}

/// The value that a page of its own holds.
pub(crate) fn read_large_value(bytes: &[u8]) -> StoreResult<Value> {
    match decode(bytes)? {
        LargeValue::Value(value) => Ok(value),
        _ => Err(does_not_fit()),
    }
}

impl SnapshotPages {
    /// Passes over the pages of the trace.
    pub fn read(stored: &[Page]) -> StoreResult<(Self, Snapshot)> {
        let (writer, values) = PageWriter::read(stored)?;
        let mut pages = Self { writer, ..Self::default() };
        let writer = &mut pages.writer;
        let mut head = None;
        let mut outputs = Vec::new();
        let mut signals = Default::default();
        let mut nodes = Vec::new();
        let mut completions = Vec::new();
        for page @ (number, bytes) in stored {
            match *number {
                HEAD => head = Some(writer.unpack::<Head>(page, &values)?),
                OUTPUTS => outputs = writer.unpack::<SegmentedOutputs>(page, &values)?.open(),
                SIGNALS => signals = writer.unpack(page, &values)?,
                SIGNAL_FLOW => pages.signal_flow = decode(bytes)?,
                // Without it, a value is only written once more.
                HISTORY_VALUES => pages.history_values = decode(bytes).unwrap_or_default(),
                FIRST_LARGE_VALUE.. => {}
                FIRST_COMPLETIONS.. => completions.push((*number, writer.unpack(page, &values)?)),
                _ => nodes.extend(writer.unpack::<Vec<SavedNode>>(page, &values)?),
            }
        }
        let head = head.ok_or_else(does_not_fit)?;
        nodes.extend(head.nodes);
        nodes.iter_mut().for_each(SavedNode::open_segments);
        let mut snapshot = Snapshot { activity: head.activity, outputs, signals, nodes };
        let (completion_pages, waiting) = CompletionPages::read(completions);
        snapshot.prepend_completions(waiting);
        pages.completions = completion_pages;
        pages.is_continuing = head.is_continuing;
        pages.saved_signal_flow = pages.signal_flow.clone();
        Ok((pages, snapshot))
    }

    /// Saves the activity with its first run of nodes. `may_add_pages` says whether every node of the
    /// cluster reads the pages that the first release didn't have.
    pub fn save_activity(
        &mut self,
        activity: &mut Activity,
        context: &TurnContext,
        nodes: Vec<SavedNode>,
        may_add_pages: bool,
    ) -> StoreResult<()> {
        let waiting = activity.waiting_completions();
        let saved = if may_add_pages && self.completions.should_hold(waiting) {
            self.completions.save(waiting, &mut self.writer)?;
            activity.save_without_completions(context)
        } else {
            activity.save(context)
        };
        self.writer
            .write(HEAD, Head { activity: saved, is_continuing: self.is_continuing, nodes })?;
        if let Some(outputs) = activity.save_outputs() {
            self.writer.write(OUTPUTS, outputs)?;
        }
        if let Some(signals) = activity.save_signals() {
            self.writer.write(SIGNALS, signals)?;
        }
        if let Some(window) = &context.send_window {
            self.signal_flow.sent.clone_from(window);
        }
        if self.signal_flow != self.saved_signal_flow {
            self.saved_signal_flow = self.signal_flow.clone();
            self.writer.write_plain(SIGNAL_FLOW, &self.signal_flow)?;
        }
        if std::mem::take(&mut self.history_values.has_changed) {
            self.writer.write_plain(HISTORY_VALUES, &self.history_values)?;
        }
        Ok(())
    }

    /// Saves a later run of nodes.
    pub fn save_nodes(&mut self, run: usize, nodes: Vec<SavedNode>) -> StoreResult<()> {
        let page = SIGNALS + run as u32;
        if nodes.is_empty() {
            self.writer.remove(page);
            return Ok(());
        }
        self.writer.write(page, nodes)
    }

    /// For when the waiting completions have changed in place.
    pub fn forget_completions(&mut self) {
        self.completions.forget(&mut self.writer);
    }

    pub fn take_changes(&mut self) -> Vec<Page> {
        self.writer.take_changes()
    }

    /// The page that holds this very value, as of the last save.
    pub fn page_of(&self, value: &Value) -> Option<u32> {
        self.writer.page_of(value)
    }
}

impl HoldsLargeValues for Head {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.activity.visit(visitor);
        self.nodes.visit(visitor);
    }
}
