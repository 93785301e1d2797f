//! The spans that have begun and not ended. They are pages of the snapshot, a few to each, so that a
//! commit writes only those that it has touched.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use advm_protocol::{
    TraceContext,
    codec::{decode, encode},
};
use advm_store::{
    error::StoreResult,
    records::page::{FIRST_TRACE, Page},
    time::Time,
};
use serde::{Deserialize, Serialize};

const SPANS_PER_PAGE: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct OpenSpan {
    pub serial: u64,
    /// It ends in the trace in which it began.
    pub anchor: TraceContext,
    pub action: Arc<str>,
    pub label: Option<Arc<str>>,
    pub start: Time,
    /// Its place in the list, for an action with `each`.
    pub element: Option<usize>,
    /// Only if the tracer wants values.
    pub inputs: Option<String>,
}

/// How far the instance has come in its present trace.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Progress {
    pub spans: u32,
    /// Unless it is its first trace: the anchor before, and the first execution under the present one.
    pub earlier: Option<(TraceContext, u64)>,
    pub since: Time,
}

#[derive(Default)]
pub(super) struct OpenSpans {
    pub progress: Progress,
    pages: BTreeMap<u32, Vec<OpenSpan>>,
    page_of: HashMap<u64, u32>,
    with_room: BTreeSet<u32>,
    touched: BTreeSet<u32>,
}

impl OpenSpans {
    /// A page that can't be read costs its spans, and not the instance.
    pub fn restore(pages: &[Page]) -> Self {
        let mut open = Self::default();
        for (number, bytes) in pages {
            let (progress, spans): (Option<Progress>, Vec<OpenSpan>) =
                decode(bytes).unwrap_or_default();
            if let Some(progress) = progress {
                open.progress = progress;
            }
            open.page_of.extend(spans.iter().map(|span| (span.serial, *number)));
            open.with_room.extend((spans.len() < SPANS_PER_PAGE).then_some(number));
            open.pages.insert(*number, spans);
        }
        open
    }

    pub fn insert(&mut self, span: OpenSpan) {
        self.remove(span.serial);
        let next = || self.pages.last_key_value().map_or(FIRST_TRACE, |(last, _)| last + 1);
        let number = self.with_room.pop_first().unwrap_or_else(next);
        self.page_of.insert(span.serial, number);
        self.touched.insert(number);
        let page = self.pages.entry(number).or_default();
        page.push(span);
        self.with_room.extend((page.len() < SPANS_PER_PAGE).then_some(number));
    }

    pub fn get(&self, serial: u64) -> Option<&OpenSpan> {
        self.pages.get(self.page_of.get(&serial)?)?.iter().find(|span| span.serial == serial)
    }

    pub fn remove(&mut self, serial: u64) -> Option<OpenSpan> {
        let number = self.page_of.remove(&serial)?;
        self.touched.insert(number);
        self.with_room.insert(number);
        self.pages.get_mut(&number)?.extract_if(.., |span| span.serial == serial).next()
    }

    pub fn serials(&self) -> BTreeSet<u64> {
        self.page_of.keys().copied().collect()
    }

    /// The pages that have changed since the last call.
    pub fn save(&mut self) -> StoreResult<Vec<Page>> {
        self.touched.insert(FIRST_TRACE);
        let page = |number| {
            let progress = (number == FIRST_TRACE).then_some(&self.progress);
            let spans = self.pages.get(&number).map_or(&[][..], Vec::as_slice);
            let is_empty = progress.is_none() && spans.is_empty();
            let bytes = if is_empty { Vec::new() } else { encode(&(progress, spans))? };
            Ok((number, bytes.into()))
        };
        std::mem::take(&mut self.touched).into_iter().map(page).collect()
    }
}
