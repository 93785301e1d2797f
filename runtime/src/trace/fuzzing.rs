//! Opens the pages of spans to the targets in `tests/fuzz`.

use advm_store::{error::StoreResult, records::page::Page};

use crate::trace::open_spans::OpenSpans;

/// Restores the open spans, moves each to a page with room, and saves the pages that this changes.
pub fn rewrite_spans(pages: &[Page]) -> StoreResult<Vec<Page>> {
    let mut open = OpenSpans::restore(pages);
    for serial in open.serials() {
        if let Some(span) = open.get(serial).cloned() {
            open.insert(span);
        }
    }
    open.save()
}
