//! A snapshot is stored in numbered pages, so that a commit rewrites only what it has changed.

use std::sync::Arc;

/// A page's number and bytes. As a write, a page without bytes is removed.
pub type Page = (u32, Arc<[u8]>);

/// The activity and its first nodes, so that most turns write this page alone.
pub const HEAD: u32 = 0;
pub const OUTPUTS: u32 = 1;
/// The signals that wait. The further runs of nodes follow this page.
pub const SIGNALS: u32 = 2;
/// How far the instance is ahead of its signals' receivers, and which of its own wait in the store.
pub const SIGNAL_FLOW: u32 = 1 << 23;
/// Where its history holds large values.
pub const HISTORY_VALUES: u32 = SIGNAL_FLOW + 1;
/// Exists only if some of the instance's commits were in a damaged journal row. It holds the cause.
pub const JOURNAL_GAP: u32 = SIGNAL_FLOW + 2;
/// Runs of the completions that wait in a paused or failed instance.
pub const FIRST_COMPLETIONS: u32 = SIGNAL_FLOW + 1024;
/// Values and segments that other pages refer to.
pub const FIRST_LARGE_VALUE: u32 = 1 << 24;
/// Spans that have begun and not ended.
pub const FIRST_TRACE: u32 = 1 << 31;
