//! Back-pressure for signals between instances, which are never dropped.

use advm_protocol::InstanceId;
use serde::{Deserialize, Serialize};

const COUNTERS: usize = 16;

/// Counts the signals that an instance has sent to others. Every 256th signal to a counter is
/// *confirmed*: its `send` stays open until the host completes it, which slows a fast sender down.
///
/// Receivers share a fixed number of counters, so that the window stays small. It is not part of a
/// snapshot: the host stores it, and sets it on each new `TurnContext`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SendWindow([u8; COUNTERS]);

impl SendWindow {
    /// Counts one signal, and returns whether it must be confirmed.
    pub(crate) fn count(&mut self, receiver: &InstanceId) -> bool {
        // Windows are stored, so the hash must be the same in every process and release.
        let hash = blake3::hash(receiver.as_str().as_bytes());
        let counter = &mut self.0[usize::from(hash.as_bytes()[0]) % COUNTERS];
        *counter = counter.wrapping_add(1);
        *counter == 0
    }
}
