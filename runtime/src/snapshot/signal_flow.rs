//! What keeps signals between instances from being lost or piling up.

use std::{collections::BTreeSet, sync::Arc};

use advm_vm::SendWindow;
use serde::{Deserialize, Serialize};

/// It is a page of the snapshot.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct SignalFlow {
    /// How many signals the instance has sent since its receivers last confirmed one.
    pub sent: SendWindow,
    /// The names of its own signals that wait in the store, because it had no room for them.
    pub overflow: BTreeSet<Arc<str>>,
}
